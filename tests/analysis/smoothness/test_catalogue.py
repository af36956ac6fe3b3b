"""Every primitive that JAX exports has exactly one class."""

import itertools

import jax
import jax.extend.core.primitives
import jax.numpy as jnp
from jax.extend.core import Primitive

from adev_jax.analysis import catalogue
from tests.analysis.smoothness.helpers import is_refused

CLASSES = catalogue.SMOOTH, catalogue.KINKED, catalogue.JUMPING, catalogue.STRUCTURAL


def test_every_primitive_is_classed():
    modules = jax.lax, jax.lax.linalg, jax.extend.core.primitives
    names = {
        x.name for module in modules for x in vars(module).values() if isinstance(x, Primitive)
    }
    assert len(names) > 150
    assert not names.difference(*CLASSES), "Class these in adev_jax/analysis/catalogue.py."


def test_no_primitive_has_two_classes():
    for a, b in itertools.combinations(CLASSES, 2):
        assert not a & b


def test_an_unknown_primitive_is_taken_to_jump():
    unknown = Primitive("unknown")
    unknown.def_abstract_eval(lambda x: x)
    assert is_refused(unknown.bind)
    assert not is_refused(lambda t: t * unknown.bind(jnp.ones(())))
