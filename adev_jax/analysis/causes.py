"""Decides whether one operation jumps, given which of its inputs move."""

import math

import jax.numpy as jnp

from adev_jax.analysis import catalogue, trusted
from adev_jax.analysis.constants import fill
from adev_jax.analysis.continuity import jumps_at_zero
from adev_jax.analysis.intervals import Intervals
from adev_jax.analysis.symbolic import sees_through
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Op, Var


def is_exempt(node: Op, strict: bool) -> bool:
    """Whether the node is part of a function that is known, or assumed, not to jump."""
    if node.assumed_smooth or trusted.inside(node, trusted.SMOOTH):
        return True
    return not strict and trusted.inside(node, trusted.KINKED)


def is_nan_test(node: Op) -> bool:
    """Whether the node asks only if a value is NaN or infinite."""
    if node.name not in catalogue.COMPARISONS:
        return node.name == "is_finite"
    extreme = any(not math.isfinite(fill(var) or 0) for var in node.ins)
    return extreme or node.ins[0] is node.ins[1]


def what_jumps(node: Op, out: Var, intervals: Intervals, strict: bool) -> str | None:
    """The words for the jump that `out` makes as the inputs move, if it makes one."""
    name, index = node.name, node.outs.index(out)
    if is_nan_test(node):
        return None
    if name in catalogue.COMPARISONS:
        return None if intervals.apart(*node.ins) else "a comparison"
    if name == "convert_element_type" and is_inexact(node.ins[0]) and not is_inexact(out):
        return f"a cast to {out.dtype}"
    if name in ("custom_jvp_call", "custom_vjp_call"):
        if trusted.inside(node, trusted.JUMPING):
            return "a library function with a jump"
        return None if is_inexact(out) else "a whole number computed from a real one"
    if name in catalogue.BRANCH_CUTS and jnp.issubdtype(out.dtype, jnp.complexfloating):
        return f"the branch cut of the complex `{name}`"
    if name == "div" and sees_through(node) and fill(node.ins[1]) is None and jumps_at_zero(out):
        return "a quotient whose sign flips at zero"
    if _is_kinked(node, index) or name == "stop_gradient":
        return f"`{name}`, which the paper's types do not count as smooth" if strict else None
    if name in catalogue.SMOOTH or _stays_off_its_jump(node, intervals):
        return None
    if name in catalogue.JUMPING:
        return "the order that `sort` finds" if name == "sort" else f"`{name}`"
    return f"`{name}`, which is not known to be continuous"


def _is_kinked(node: Op, index: int) -> bool:
    return node.name in catalogue.KINKED or catalogue.KINKED_OUTPUT.get(node.name) == index


def _stays_off_its_jump(node: Op, intervals: Intervals) -> bool:
    if node.name not in ("sign", "atan2"):
        return False
    low, high = intervals.of(node.ins[0])
    return low > 0 or high < 0 or (node.name == "atan2" and intervals.of(node.ins[1])[0] > 0)
