"""Writes a random program as the source of an ordinary JAX function.

What runs is the text that a report prints. It needs the names in `SCOPE`.
"""

import linecache
import random
from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
from jax import lax

import adev_jax as aj
from tests.random_programs import samplers
from tests.random_programs.draws import ESTIMATORS, draw
from tests.random_programs.keyed import KeyedWriter
from tests.random_programs.operations import OPERATIONS
from tests.random_programs.writer import Writer

op = SimpleNamespace(
    hold=lax.stop_gradient, **ESTIMATORS, **{k: partial(f, jnp) for k, f in OPERATIONS.items()}
)
SCOPE = dict(aj=aj, draw=draw, jax=jax, jnp=jnp, jr=jax.random, lax=lax, op=op, samplers=samplers)
_FILE = "<random program>"


def source(program):
    """The definition of `loss`, a function of three floats."""
    writer = KeyedWriter(random.Random(program.keys), program) if program.keys else Writer()
    return "\n".join(writer.root("loss", "theta", program.body, "v0, v1, v2 = theta")) + "\n"


def as_loss(program):
    text, scope = source(program), dict(SCOPE)
    linecache.cache[_FILE] = len(text), None, text.splitlines(True), _FILE
    exec(compile(text, _FILE, "exec"), scope)
    return scope["loss"]
