"""The ways of a sum, a product or a quotient, which may have a pivot on either side.

The later pivot is preferred. That depends on the draws and not on how the expression is written,
so two forms of one boundary agree on it. A sum that need agree with no other takes the earlier
pivot where that is much the wider, since the variance of a term grows as its pivot narrows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import jax.numpy as jnp
import numpy as np

from adev_jax.analysis.places import Place, draw_of
from adev_jax.analysis.thresholds import reasons
from adev_jax.analysis.thresholds.laws import width
from adev_jax.analysis.thresholds.order import is_later
from adev_jax.analysis.thresholds.search import Search
from adev_jax.analysis.thresholds.ways import (
    STILL,
    ZERO,
    Affine,
    Condition,
    Dead,
    Formula,
    Way,
    formula,
    itself,
)
from adev_jax.distributions.pivots import has_spread

Side = Callable[[Way, Formula], list[Way]]
"""From a way of one operand and the value of the other, to ways of the result, main one first."""
_MAX_PAIRS, _SHORT, _WIDER = 16, 8, 1.7


@dataclass(frozen=True)
class Pair:
    """A function of two operands."""

    search: Search
    at: Place
    operands: Sequence[Place]
    sides: Sequence[Side]
    merge: Callable[[Way, Way], list[Way]] = lambda a, b: []
    """The ways of the result from two that have one pivot, if they can be merged."""
    is_a_sum: bool = False

    def ways(self) -> list[Way]:
        """The ways of the result."""
        search, operands = self.search, self.operands
        keys = [search.dependence.recency(x.var) for x in operands]
        i = int(keys[1] >= keys[0])
        own = search.ways(operands[i])
        tied = keys[0] == keys[1] and keys[0][1] >= 0
        free = self.is_a_sum and search.alone and all(now for now, _ in keys)
        if (tied or free) and all(map(self._is_plain, own)):
            others = search.ways(operands[1 - i])
            fits = self._is_plain if tied else lambda x: self._is_plain(x) and self._is_cheap(x)
            if len(own) * len(others) <= _MAX_PAIRS and all(map(fits, [*own, *others])):
                pairs = product(others, own) if i else product(own, others)
                return [x for pair in pairs for x in self._both(pair, prefer=i)]
        return [x for way in own for x in self._or_else(way, i)]

    def _is_plain(self, way: Way) -> bool:
        return way.origin.rank == self.at.rank

    def _or_else(self, way: Way, i: int) -> list[Way]:
        """The result along a way of operand `i`. Where that fails, the other operand takes over."""
        search, other = self.search, self.operands[1 - i]
        first, spare = self.sides[i](way, itself(other)), way.is_(Dead.ZERO_FACTOR)
        hopeless = not search.may_have_pivot(other.var) or (spare and search.spare)
        if not first[0].dead or hopeless or not self._is_plain(way):
            return first
        outer, search.spare = search.spare, search.spare or spare
        others = search.ways(other.only(way.origin.where))
        search.spare = outer
        if spare and not all(map(self._is_cheap, others)):
            return first
        return [x for y in others for x in self._both([y, way] if i else [way, y], prefer=i)]

    def _is_cheap(self, way: Way) -> bool:
        """Whether a way is worth keeping as a spare."""
        now = all(np.array_equal(x, way.origin.steps[scan]) for scan, x in self.at.steps.items())
        affine = all(isinstance(step, Affine) for step in way.steps) and len(way.steps) <= _SHORT
        return now and affine and not way.is_(Dead.STUCK, Dead.REPEAT)

    def _both(self, ways: Sequence[Way], prefer: int) -> list[Way]:
        """The result where the operands take these two ways."""
        a, b = ways
        both, found = a.origin.where & b.origin.where, []
        if a.dead or b.dead:
            same, second = np.array(False), np.array(_merit(b, prefer) > _merit(a, 1 - prefer))
        else:
            same, second = a.origin.same(b.origin), is_later(b.origin, a.origin)
        for i, mask in (0, ~second), (1, second):
            if (where := both & mask & ~same).any():
                first = self._by_one(ways, i, where)
                other = first if not first[0].dead else self._by_one(ways, 1 - i, where)
                found += first if other[0].dead else self._wider(ways, i, where) or other
        if (where := both & same).any():
            stuck = replace(
                a.given(*b.conditions, where=where), dead=reasons.twice(self.at.var.node)
            )
            found += self.merge(a.given(where=where), b.given(where=where)) or [stuck]
        return found

    def _wider(self, ways: Sequence[Way], i: int, where: np.ndarray) -> list[Way]:
        """The result by operand `i` or, where that is far wider, by the other."""
        simple = lambda x: (
            not x.dead and self._is_cheap(x) and has_spread(draw_of(x.origin).site.rule.law)
        )
        if not (self.is_a_sum and self.search.alone and all(map(simple, ways))):
            return []
        narrow = formula(
            lambda own, other: _WIDER * own < other, width(ways[i]), width(ways[1 - i])
        )
        own, other = (self._by_one(ways, j, where) for j in (i, 1 - i))
        if any(x.dead or not self.search.is_free([narrow], x) for x in own + other):
            return []
        wide = Condition(formula(jnp.logical_not, narrow))
        return [x.given(wide) for x in own] + [x.given(Condition(narrow)) for x in other]

    def _by_one(self, ways: Sequence[Way], i: int, where: np.ndarray) -> list[Way]:
        own, other = ways[i], ways[1 - i]
        if not self._is_plain(other):  # Its cases lie along an axis that `own` does not have.
            end = reasons.too_far(self.at.var.node)
            return [replace(other.given(*own.conditions, where=where), dead=end)]
        value = itself(self.operands[1 - i])
        if other.is_(*STILL):
            value = ZERO if other.is_zero else other.value
        found = self.sides[i](own.given(*other.conditions, where=where), value)
        if own.is_(*STILL) and other.is_(Dead.ZERO_FACTOR):  # It takes both.
            return [replace(way, dead=other.dead) for way in found]
        return found


def _merit(way: Way, preferred: int) -> tuple[int, int]:
    """A live way is best. Of dead ones, that which has more to answer for stands for both."""
    order = [Dead.ZERO_FACTOR, Dead.FLAT, Dead.MASKED, Dead.START, Dead.REPEAT, Dead.STUCK]
    return order.index(way.dead.kind) if way.dead else len(order), preferred
