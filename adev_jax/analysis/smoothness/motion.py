"""What moves behind a variable, and whether it can rest at a value while its inputs move.

A function of analytic steps takes a value everywhere or almost nowhere, and so does a draw with a
density. So whatever rests has a kink, or a jump that has closed, between it and the last draws.
"""

import math
from collections.abc import Callable, Iterable, Mapping

import jax.numpy as jnp

from adev_jax.analysis import catalogue
from adev_jax.analysis.constants import constant, fill
from adev_jax.analysis.intervals import Intervals, decide
from adev_jax.analysis.smoothness import trusted
from adev_jax.analysis.smoothness.prover.elements import relation
from adev_jax.analysis.smoothness.taint import Taint
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Cond, Draw, Loop, Op, Var, parents, reachable

_ANYTHING = -1


class Motion:
    """Reads the facts of an analysis that is still running. Each answer is a set of bits."""

    def __init__(self, intervals: Intervals, facts: Mapping[Var, Taint]) -> None:
        self.intervals, self.facts = intervals, facts

    def now(self, var: Var) -> int:
        """What a variable is known to move with so far."""
        return self.facts[var].moves if var in self.facts else _ANYTHING if var.node else 0

    def of(self, var: Var) -> int:
        """What a variable may move with, even after more rounds of the loops around it."""
        return _ANYTHING if any(isinstance(x, Loop) for x in var.within) else self.now(var)

    def kinks(self, ends: Iterable[Var], moves: Callable[[Var], int] | None = None) -> int:
        """What moves the kinks behind some variables."""
        moves, found = moves or self.of, 0

        def behind(var: Var) -> list[Var]:
            nonlocal found
            jumps = var in self.facts and self.facts[var].jumps
            if isinstance(var.node, Draw) or not (moves(var) or jumps):
                return []
            if isinstance(node := var.node, Op) and self._bends(node):
                for x in node.ins:
                    found |= moves(x)
            return parents(var)

        reachable(ends, behind)
        return found

    def _bends(self, node: Op) -> bool:
        if trusted.covers(node, kinks=False):
            return False
        if node.body:
            return any(self._bends(x) for x in node.body.walk() if isinstance(x, Op))
        if node.name in catalogue.COMPARISONS:
            return node.ins[0] is not node.ins[1] and not self.is_fixed(node)
        return catalogue.name_of(node) not in catalogue.SMOOTH

    def is_fixed(self, comparison: Op) -> bool:
        """Whether no finite real number can move across a comparison."""
        if any(not math.isfinite(fill(var) or 0) for var in comparison.ins):
            return True
        name, a, b = relation(comparison)
        if comparison.differentiated and any(map(_is_the_largest_number, (a, b))):
            # The slope of a clip that only infinities reach, such as `log(relu(x))`.
            pole = lambda x: x.name in ("div", "log") and self.rests_at_zero(x.ins[-1])
            return not (follows(a, pole) or follows(b, pole))
        known = decide(name, self.intervals.of(a), self.intervals.of(b))
        return not is_inexact(a) or known is not None

    def rests_at_zero(self, var: Var) -> bool:
        """Whether a value is clipped from below at zero, as `relu` is."""
        return self.intervals.of(var)[0] == 0 and follows(var, _clips)

    def may_rest_at_zero(self, var: Var) -> bool:
        """Whether a value of either sign is clipped or masked, and may then be zero."""
        if isinstance(var.node, Cond):
            return self.intervals.may_vanish(var)
        masks = lambda x: x.name == "convert_element_type" and x.ins[0].dtype == bool
        cuts = lambda x: _clips(x) or masks(x) or x.name in ("abs", "sign")
        steps = lambda x: x.body is not None or x.name in catalogue.ELEMENTWISE or _moves_only(x)
        return self.intervals.may_vanish(var) and follows(var, cuts, 5, steps)


def follows(
    var: Var, test: Callable[[Op], bool], depth: int = 4, through: Callable[[Op], bool] = bool
) -> bool:
    """Whether an operation that passes the test lies a few steps behind a variable."""
    if not depth or not isinstance(node := var.node, Op):
        return False
    behind = node.body.outs if node.body else node.ins
    return test(node) or (
        through(node) and any(follows(x, test, depth - 1, through) for x in behind)
    )


def is_argument(var: Var) -> bool:
    """Whether a variable is an input of the program, or a part of one."""
    while isinstance(node := var.node, Op) and _moves_only(node) and len(node.ins) == 1:
        var = node.ins[0]
    return var.node is None


def _is_the_largest_number(var: Var) -> bool:
    return is_inexact(var) and abs(fill(var) or 0) == float(jnp.finfo(var.dtype).max)


def _moves_only(node: Op) -> bool:
    return catalogue.rearranges(node) or node.name == "convert_element_type"


def _clips(node: Op) -> bool:
    if node.name == "select_n":
        return constant(node.ins[0]) is None
    return node.name in ("clamp", "max", "min")
