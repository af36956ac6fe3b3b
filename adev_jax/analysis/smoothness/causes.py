"""Decides whether one operation jumps, given which of its inputs move."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import cache, reduce

import jax.numpy as jnp

from adev_jax.analysis import catalogue
from adev_jax.analysis.constants import constant, fill
from adev_jax.analysis.intervals import Intervals, decide
from adev_jax.analysis.smoothness import trusted
from adev_jax.analysis.smoothness.prover.continuity import flips_at_zero
from adev_jax.analysis.smoothness.prover.elements import is_elementwise
from adev_jax.analysis.smoothness.taint import Taint
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Op, Var

NAN_TEST = "a test for NaN, where a function leaves its domain"


def is_exempt(node: Op, strict: bool) -> bool:
    """Whether the node is part of a function that is known, or assumed, not to jump."""
    return node.assumed_smooth or trusted.covers(node, kinks=not strict)


class Causes:
    """The jumps that operations make themselves. `draws` has the bits of the pathwise draws."""

    def __init__(self, intervals: Intervals, strict: bool, draws: int) -> None:
        self.intervals, self.strict, self.draws = intervals, strict, draws
        self._cached = cache(self._what_jumps)

    def of(self, node: Op, out: Var, ins: Sequence[Taint]) -> tuple[str | None, int]:
        """The words for the jump that `out` makes, if it makes one, and what moves across it."""
        # The values of a sort do not move its order; its keys do.
        keys = ins[: node.params["num_keys"]] if node.name == "sort" else ins
        moves = reduce(operator.or_, (x.moves for x in keys), 0)
        if not moves or node.assumed_smooth:
            return None, 0
        what: str | None
        if _is_nan_test(node) or (ins[0].undefines and self._turns_on_nan(node)):
            what, moves = NAN_TEST, ins[0].undefines
        elif node.name == "select_n" and ins[0].moves and (what := trusted.interp_jump(node)):
            return what, ins[0].moves
        elif node.body and (what := trusted.hidden_jump(node, node.outs.index(out))):
            return what, moves
        else:
            what = self._cached(node, out, bool(moves & self.draws))
        return (what, moves) if what and moves and not is_exempt(node, self.strict) else (None, 0)

    def undefines(self, node: Op, ins: Sequence[Taint]) -> int:
        """What can push an input out of the domain of the operation."""
        if node.name in ("div", "log") and ins[-1].moves and self._rests_at_zero(node.ins[-1]):
            return 0 if is_exempt(node, False) else ins[-1].moves
        if node.name not in catalogue.DOMAINS or not ins[0].moves or is_exempt(node, False):
            return 0
        if node.name == "pow" and (fill(node.ins[1]) or 0.5).is_integer():
            return 0
        (low, high), (least, most) = self.intervals.of(node.ins[0]), catalogue.DOMAINS[node.name]
        return 0 if least <= low and high <= most else ins[0].moves

    def _turns_on_nan(self, node: Op) -> bool:
        """Whether a comparison singles out a first input that is not finite."""
        if node.name not in catalogue.COMPARISONS:
            return False
        if not math.isfinite(fill(node.ins[1]) or 0):
            return _follows(
                node.ins[0], lambda x: x.name == "log" and self._rests_at_zero(x.ins[0])
            )
        return trusted.skips_nan(node)

    def _is_decided(self, comparison: Op) -> bool:
        return decide(comparison.name, *map(self.intervals.of, comparison.ins)) is not None

    def _rests_at_zero(self, var: Var) -> bool:
        """Whether a value can stay at zero while its inputs move, as `relu` does."""
        return self.intervals.of(var)[0] == 0 and _follows(var, _clips)

    def _what_jumps(self, node: Op, out: Var, random: bool) -> str | None:
        name, index = node.name, node.outs.index(out)
        if name in catalogue.COMPARISONS:
            extreme = any(not math.isfinite(fill(var) or 0) for var in node.ins)
            fixed = extreme or not is_inexact(node.ins[0]) or self._is_decided(node)
            return None if fixed else "a comparison"
        if name == "convert_element_type" and is_inexact(node.ins[0]) and not is_inexact(out):
            return f"a cast to {out.dtype}"
        if name in ("convert_element_type", "reduce_precision") and _is_coarse(node):
            return "rounding to a few bits"
        if name in ("custom_jvp_call", "custom_vjp_call"):
            return None if is_inexact(out) else "a whole number computed from a real one"
        if name in catalogue.BRANCH_CUTS and jnp.issubdtype(out.dtype, jnp.complexfloating):
            return f"the branch cut of the complex `{name}`"
        if name == "div" and is_elementwise(node) and self._may_vanish(node.ins[1]):
            flips = flips_at_zero(node, self.intervals)
            return "a quotient whose sign flips at zero" if flips else None
        if name == "atan" and random and self._has_a_pole(node.ins[0]):
            return "the arctangent of a quotient whose divisor can cross zero"
        if name == "adev_tangent":
            return "a transform inside the program, which must be an `expect` to stay unbiased"
        if name == "call_hi_primitive":  # JAX's newer way to wrap a function, named by a class.
            name = type(node.params["_prim"]).__name__
        kinked = name in catalogue.KINKED or catalogue.KINKED_OUTPUT.get(name) == index
        if kinked or name == "stop_gradient":
            strictly = f"`{name}`, which the paper's types do not count as smooth"
            return strictly if self.strict else None
        if name in catalogue.SMOOTH or self._stays_off_its_jump(node):
            return None
        if name in catalogue.JUMPING:
            return "the order that `sort` finds" if name == "sort" else f"`{name}`"
        return f"`{name}`, which is not known to be continuous"

    def _may_vanish(self, var: Var) -> bool:
        low, high = self.intervals.of(var)
        return low <= 0 <= high

    def _has_a_pole(self, var: Var) -> bool:
        if not isinstance(node := var.node, Op) or node.name != "div":
            return False
        return node.ins[1].node is not None and self._may_vanish(node.ins[1])

    def _stays_off_its_jump(self, node: Op) -> bool:
        if node.name == "atan2" and self.intervals.of(node.ins[1])[0] > 0:
            return True
        return node.name in ("sign", "atan2") and not self._may_vanish(node.ins[0])


def _follows(var: Var, test: Callable[[Op], bool], depth: int = 4) -> bool:
    """Whether an operation that passes the test lies a few steps behind a variable."""
    if not depth or not isinstance(node := var.node, Op):
        return False
    behind = node.body.outs if node.body else node.ins
    return test(node) or any(_follows(x, test, depth - 1) for x in behind)


def _clips(node: Op) -> bool:
    if node.name == "select_n":
        return constant(node.ins[0]) is None
    return node.name in ("clamp", "max", "min")


def _is_coarse(rounding: Op) -> bool:
    """Whether a real number keeps fewer bits than `bfloat16` gives it."""
    out = rounding.outs[0]
    return is_inexact(out) and rounding.params.get("mantissa_bits", jnp.finfo(out.dtype).nmant) < 7


def _is_nan_test(node: Op) -> bool:
    if node.name in catalogue.COMPARISONS:
        return node.ins[0] is node.ins[1]
    return node.name == "is_finite"
