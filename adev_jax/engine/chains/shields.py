"""Keeps the values that cannot occur from spoiling the derivatives of those that can.

A table has an entry for every state in a range, so a step may divide by zero at one that is never
reached. Its weight is zero, but in reverse mode zero times an infinite slope is NaN.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from adev_jax.analysis.catalogue import ELEMENTWISE
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Op, every_node
from adev_jax.core.tangents import incidental, moving_where

_LINEAR = "add", "add_any", "convert_element_type", "copy", "neg", "select_n", "sub"


def needs_a_shield(node: Op) -> bool:
    """Whether an operation works element by element, with slopes that may not be finite."""
    out, *others = node.outs
    steps = every_node(node.body.nodes) if node.body else [node]
    is_plain = lambda x: isinstance(x, Op) and (x.body or x.name in ELEMENTWISE or _fills(x))
    is_real = jnp.issubdtype(out.dtype, jnp.floating) and not others
    # A custom rule is traced for the shapes of its inputs, so they cannot be broadcast.
    fits = not node.body or all(x.shape == out.shape for x in node.ins if is_inexact(x))
    return is_real and fits and node.name not in _LINEAR and all(map(is_plain, steps))


def _fills(node: Op) -> bool:
    return node.name == "broadcast_in_dim" and not node.ins[0].shape


def shielded(fn: Callable[..., Array], *args: Any) -> Array:
    """An elementwise function, without a derivative where it is not finite."""
    finite = incidental(jnp.isfinite(fn(*args)))
    moves = lambda x: isinstance(x, jax.core.Tracer) and is_inexact(x)
    return fn(*(moving_where(finite, x) if moves(x) else x for x in args))
