"""What an operation does to the jumps of its inputs: it may hide their gaps, or close them."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

from adev_jax.analysis import catalogue
from adev_jax.analysis.constants import fill
from adev_jax.analysis.smoothness import hidden
from adev_jax.analysis.smoothness.causes import is_exempt
from adev_jax.analysis.smoothness.motion import Motion
from adev_jax.analysis.smoothness.prover import continuity
from adev_jax.analysis.smoothness.prover.boundaries import JUMPS
from adev_jax.analysis.smoothness.prover.elements import gathers_conditions, is_elementwise
from adev_jax.analysis.smoothness.prover.symbolic import Budget
from adev_jax.analysis.smoothness.taint import Gap, Taint, indices
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Op, Var

_STEPS = 2000
_FOLDING = {"abs", "clamp", "cos", "exp", "integer_pow", "max", "min", "pow", "sin", "square"}


def inherited(node: Op, ins: Sequence[Taint], strict: bool) -> Taint:
    """The join of the inputs' taints, with the gaps that they have after the operation."""
    name, result = node.name, Taint()
    for i, taint in enumerate(ins):
        if taint.jumps != taint.finite:
            tests = name in catalogue.COMPARISONS or name == "is_finite"
            if tests and not is_exempt(node, strict):
                taint = taint.hiding(Gap.UNDEFINED)
            elif not catalogue.keeps_infinity(node, i):
                taint = taint.hiding(Gap.INFINITE)
        if taint.jumps and (name, i) == ("select_n", 0):
            taint = taint.narrowed(taint.jumps, _gap_of_cases(node.ins[1:]))
        result |= taint
    near = result.far != result.jumps and (is_elementwise(node) or gathers_conditions(node))
    return result if near else result.distant()


def _gap_of_cases(cases: Sequence[Var]) -> Gap:
    """The gap of a choice between two cases, where one may be a constant that is not finite."""
    values = [fill(case) or 0 for case in cases] if len(cases) == 2 else []
    if any(map(math.isnan, values)):
        return Gap.UNDEFINED
    return Gap.INFINITE if any(map(math.isinf, values)) else Gap.FINITE


class Closer:
    """Tries to close each jump in the operations that follow it, until its budget is spent."""

    def __init__(self, motion: Motion, moves: Callable[[int], int]) -> None:
        self.motion, self.facts, self.moves = motion, motion.facts, moves
        self.boundaries: dict[int, Op] = {}
        self.budgets: dict[int, Budget] = defaultdict(lambda: Budget(_STEPS))
        self.gaps: dict[tuple[Var, int], Gap] = {}

    def watch(self, i: int, node: Op) -> bool:
        """Note the operation that makes jump `i`, and tell whether the jump could close."""
        self.boundaries[i] = node
        return (node.name in JUMPS and is_elementwise(node)) or hidden.is_an_edge(node)

    def close(self, var: Var, taint: Taint) -> Taint:
        """The taint of `var`, without the jumps whose sides meet in it."""
        for i in indices(taint.finite & ~taint.far) if is_inexact(var) else ():
            if (var, i) not in self.gaps and not self._is_worth_trying(taint, i):
                taint |= Taint(far=1 << i)
            elif self._may_close(var, i):
                if (var, i) not in self.gaps:
                    self.gaps[var, i] = self._gap(var, i)
                taint = taint.narrowed(1 << i, self.gaps[var, i])
        return taint

    def _is_worth_trying(self, taint: Taint, i: int) -> bool:
        """It is not if an earlier jump, which cannot close, already bars the same inputs."""
        barred = (taint.finite & taint.far & (1 << i) - 1).bit_length() - 1
        return self.budgets[i].left > 0 and (
            barred < 0 or bool(self.moves(i) & ~self.moves(barred))
        )

    def _may_close(self, var: Var, i: int) -> bool:
        """A shift by a continuous value cannot close a jump, and nor can a constant factor."""
        if not isinstance(node := var.node, Op) or node.name in _FOLDING or node.body:
            return True
        ins = [self.facts.get(x, Taint()) for x in node.ins]
        if node.name in ("add", "sub"):
            return all(x.jumps & ~x.far for x in ins)
        varying = sum(bool(x.moves or x.jumps) for x in ins)
        return node.name == "select_n" or (varying > 1 and node is not self.boundaries[i])

    def _gap(self, root: Var, i: int) -> Gap:
        def jumps(var: Var) -> bool:
            if var is root:
                return True
            if var not in self.facts:  # The body of a `custom_jvp` has no facts.
                return var.node is not None and var.id > self.boundaries[i].id
            return bool(self.facts[var].jumps >> i & 1)

        if (boundary := self.boundaries[i]).body:  # An edge, behind a custom derivative.
            return Gap.INFINITE if root.node is boundary else Gap.FINITE
        return continuity.gap(root, boundary, jumps, self.motion, self.budgets[i])
