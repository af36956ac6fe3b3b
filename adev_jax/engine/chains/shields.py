"""Keeps the values that cannot occur from spoiling the derivatives of those that can.

A table has an entry for each joint value of its sources, in every step, so it may divide by zero at
one that is not reached there. Its weight is zero, but zero times an infinite slope is NaN.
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
    is_plain = lambda x: (
        isinstance(x, Op) and (x.body or x.name in ELEMENTWISE or (node.body and _fills(x)))
    )
    is_real = jnp.issubdtype(out.dtype, jnp.floating) and not others
    # A custom rule is traced for the shapes of its inputs, so they cannot be broadcast.
    fits = not node.body or all(x.shape == out.shape for x in node.ins if is_inexact(x))
    return is_real and fits and node.name not in _LINEAR and all(map(is_plain, steps))


def _fills(node: Op) -> bool:
    return node.name == "broadcast_in_dim" and not node.ins[0].shape


def shielded(fn: Callable[..., Array], *args: Any, is_a_log: bool = False) -> Array:
    """An elementwise function, without a derivative where it is not finite.

    The log of a chance of zero keeps its NaN, because the slope of that chance may count.
    """
    value = incidental(fn(*args))
    kept = jnp.isfinite(value) | (is_a_log & (value == -jnp.inf))
    moves = lambda x: isinstance(x, jax.core.Tracer) and is_inexact(x)
    return fn(*(moving_where(kept, x) if moves(x) else x for x in args))


def masked(multiply: Callable[..., Array], mask: int, *factors: Array) -> Array:
    """A product, of which the factor `mask` has no tangent. Where that is zero, so is the slope.

    So the log of `alive * chance` keeps no NaN.
    """
    still, moving = factors[mask], factors[1 - mask]
    return multiply(*jnp.broadcast_arrays(still, moving_where(incidental(still != 0), moving)))
