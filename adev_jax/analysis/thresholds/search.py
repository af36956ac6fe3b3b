"""Works back from a variable to the pivots that it is a function of.

Invariant: the ways of a place share out all its entries, on every run. Along a way that is not
dead, the coefficients do not depend on the pivot, so its root is the same wherever the pivot fell.
A condition may depend on it: a rerun at the root then finds out whether the way is taken.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

from adev_jax.analysis.places import Place
from adev_jax.analysis.thresholds import reasons
from adev_jax.analysis.thresholds.dependence import Dependence
from adev_jax.analysis.thresholds.factors import Factors
from adev_jax.analysis.thresholds.sources import sources
from adev_jax.analysis.thresholds.ways import FLAT, Condition, End, Formula, Step, Way
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Draw, Loop, Node, Var

Rule = Callable[["Search", Node, Place], list[Way]]
_MAX_VISITS, _MAX_DEPTH, _MAX_WAYS = 2000, 80, 64


class Search:
    """The search for one boundary. `rule` gives the ways through each kind of node."""

    def __init__(
        self,
        rule: Rule,
        pivots: Collection[Draw],
        dependence: Dependence,
        factors: Factors,
        moves: Callable[[Var], bool],
        alone: bool,
    ) -> None:
        self.rule, self.pivots, self.dependence = rule, pivots, dependence
        self.factors, self.intervals, self.moves = factors, factors.intervals, moves
        self.alone = alone
        """Whether no other boundary has to agree with this one on a pivot."""
        self.open: list[tuple[Loop, int]] = []
        """The carries whose next value is being searched."""
        self.spare = False
        """Whether this is the search for a pivot to stand in when a factor is zero."""
        self._visits = self._depth = 0

    def ways(self, place: Place) -> list[Way]:
        """The ways of a place."""
        var, node = place.var, place.var.node
        if not place.where.any():
            return []
        if isinstance(node, Draw) and node in self.pivots:
            return [Way(place)]
        if node is None or not is_inexact(var) or not self.may_have_pivot(var):
            return dead(place, FLAT)
        self._visits += 1
        if self._visits > _MAX_VISITS or self._depth > _MAX_DEPTH:
            return dead(place, reasons.too_far(node))
        self._depth += 1
        found = self.rule(self, node, place)
        self._depth -= 1
        return found if len(found) <= _MAX_WAYS else dead(place, reasons.too_far(node))

    def may_have_pivot(self, var: Var) -> bool:
        """Whether a pivot lies behind a variable, or may in a step that cannot be seen."""
        return bool(self.dependence.reaches[var]) or var in self.dependence.carried

    def copied(self, place: Place) -> list[Way] | None:
        """The ways of a place whose elements are copies."""
        found = sources(place)
        return None if found is None else [way for x in found for way in self.ways(x)]

    def is_free(self, formulas: Iterable[Formula], way: Way) -> bool:
        """Whether these formulas do not depend on the pivot of a way."""
        places = (place for x in formulas for place in x.basis)
        return not any(self.dependence.depends(x, way.origin, way.origin.where) for x in places)

    def through(self, ways: Iterable[Way], step: Step) -> list[Way]:
        """The ways to the result of a step. One whose pivot is in the coefficients too is stuck."""
        return [
            way.then(step)
            if way.dead or self.is_free(step.formulas, way)
            else replace(way.then(step), dead=reasons.twice(step.at.var.node))
            for way in ways
        ]

    def cases(self, *cases: tuple[Place, Condition]) -> list[Way]:
        """The ways of a choice among places."""
        return [way.given(when) for place, when in cases for way in self.ways(place)]


def dead(place: Place, end: End) -> list[Way]:
    """The one way of a place that has no pivot."""
    return [Way(place, dead=end)]
