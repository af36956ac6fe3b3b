"""Decides whether one operation jumps, given which of its inputs move."""

import math
import operator
from collections.abc import Sequence
from functools import cache, reduce

import jax.numpy as jnp

from adev_jax.analysis import catalogue
from adev_jax.analysis.constants import constant, fill
from adev_jax.analysis.smoothness import hidden, trusted
from adev_jax.analysis.smoothness.motion import Motion, follows
from adev_jax.analysis.smoothness.prover.elements import is_elementwise
from adev_jax.analysis.smoothness.prover.poles import divisor_of, flips
from adev_jax.analysis.smoothness.taint import Taint
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Op, Var

NAN_TEST = "a test for NaN, where a function leaves its domain"
_CARRY_A_POLE = {
    "add_any", "broadcast_in_dim", "convert_element_type", "mul", "neg", "reshape", "select_n",
}  # fmt: skip


def is_exempt(node: Op, strict: bool) -> bool:
    """Whether the node is part of a function that is known, or assumed, not to jump."""
    return node.assumed_smooth or trusted.covers(node, kinks=not strict)


class Causes:
    """The jumps that operations make themselves. `draws` has the bits of the pathwise draws."""

    def __init__(self, motion: Motion, strict: bool, draws: int) -> None:
        self.motion, self.intervals = motion, motion.intervals
        self.strict, self.draws = strict, draws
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
        elif (found := hidden.jump(node, node.outs.index(out), moves, self.motion)) and found.moves:
            return found
        elif is_exempt(node, self.strict):
            return None, 0
        elif node.name == "pow" and ins[1].moves and self._is_zero_to_the_zero(node):
            what, moves = "a power of zero whose exponent rests at zero", ins[1].moves
        else:
            what = self._cached(node, out, bool(moves & self.draws), any(x.finite for x in ins))
        return (what, moves) if what and moves and not is_exempt(node, self.strict) else (None, 0)

    def undefines(self, node: Op, ins: Sequence[Taint]) -> int:
        """What can push an input out of the domain of the operation."""
        rests = self.motion.rests_at_zero
        if node.name in ("div", "log") and ins[-1].moves and rests(node.ins[-1]):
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
            rests = self.motion.rests_at_zero
            return follows(node.ins[0], lambda x: x.name == "log" and rests(x.ins[0]))
        return trusted.skips_nan(node)

    def _is_zero_to_the_zero(self, power: Op) -> bool:
        base, exponent = power.ins
        if (known := constant(base)) is not None and known.all():
            return False
        return self.intervals.may_vanish(base) and self.motion.may_rest_at_zero(exponent)

    def _what_jumps(self, node: Op, out: Var, random: bool, after_a_jump: bool) -> str | None:
        name, index = catalogue.name_of(node), node.outs.index(out)
        if name in catalogue.COMPARISONS:
            return None if self.motion.is_fixed(node) else "a comparison"
        if name == "convert_element_type" and is_inexact(node.ins[0]) and not is_inexact(out):
            return f"a cast to {out.dtype}"
        if name in ("convert_element_type", "reduce_precision") and _is_coarse(node):
            return "rounding to a few bits"
        if name in ("custom_jvp_call", "custom_vjp_call"):
            return None if is_inexact(out) else "a whole number computed from a real one"
        if name in catalogue.BRANCH_CUTS and jnp.issubdtype(out.dtype, jnp.complexfloating):
            return f"the branch cut of the complex `{name}`"
        if name in ("div", "mul"):  # After a jump, the proof that closes it makes this search.
            found = not after_a_jump and self._divides(node) and flips(out, self.motion)
            return "a quotient whose sign flips at zero" if found else None
        if name == "atan" and random and self._has_a_pole(node.ins[0]):
            return "the arctangent of a quotient whose divisor can cross zero"
        if name == "adev_tangent":
            return "a transform inside the program, which must be an `expect` to stay unbiased"
        kinked = name in catalogue.KINKED or catalogue.KINKED_OUTPUT.get(name) == index
        if kinked or name == "stop_gradient":
            strictly = f"`{name}`, which the paper's types do not count as smooth"
            return strictly if self.strict else None
        if name in catalogue.SMOOTH or self._stays_off_its_jump(node):
            return None
        if name in catalogue.JUMPING:
            return "the order that `sort` finds" if name == "sort" else f"`{name}`"
        return f"`{name}`, which is not known to be continuous"

    def _divides(self, node: Op) -> bool:
        """Whether a product or a quotient has a factor whose divisor may be zero."""
        is_a_pole = lambda x: divisor_of(x.outs[0], self.intervals) is not None
        carries = lambda x: x is node or x.name in _CARRY_A_POLE
        return follows(node.outs[0], is_a_pole, 6, carries) and is_elementwise(node)

    def _has_a_pole(self, var: Var) -> bool:
        if not isinstance(node := var.node, Op) or node.name != "div":
            return False
        return node.ins[1].node is not None and self.intervals.may_vanish(node.ins[1])

    def _stays_off_its_jump(self, node: Op) -> bool:
        if node.name == "atan2" and self.intervals.of(node.ins[1])[0] > 0:
            return True
        return node.name in ("sign", "atan2") and not self.intervals.may_vanish(node.ins[0])


def _is_coarse(rounding: Op) -> bool:
    """Whether a real number keeps fewer bits than `bfloat16` gives it."""
    out = rounding.outs[0]
    return is_inexact(out) and rounding.params.get("mantissa_bits", jnp.finfo(out.dtype).nmant) < 7


def _is_nan_test(node: Op) -> bool:
    if node.name in catalogue.COMPARISONS:
        return node.ins[0] is node.ins[1]
    return node.name == "is_finite"
