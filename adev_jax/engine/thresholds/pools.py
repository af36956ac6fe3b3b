"""Which thresholds share their reruns.

The thresholds of a pool compete for the same few reruns. Its pivots fall in groups that meet in no
term, such as the examples of a batch, and each rerun serves one threshold of every group.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from adev_jax.analysis.credit.ties import NOW, Tie, Ties
from adev_jax.analysis.places import Place, draw_of
from adev_jax.analysis.thresholds.crossings import Crossing
from adev_jax.core.arrays import Shape
from adev_jax.core.graph import Draw, Loop, steps_around
from adev_jax.engine.crediting.credit import Term
from adev_jax.engine.thresholds.seating import Seating

_FEW, _MANY = 4, 32
"""How many thresholds are rerun. Among many it is twice that, which about doubles the time."""


@dataclass(eq=False)
class Pool:
    """Thresholds that share their reruns."""

    region: Loop | None
    likely: bool
    """Whether they move with the parameters. If not, their reruns are usually compiled away."""
    digits: dict[Draw, list[Tie]]
    """For each pivot, the digits of its elements that number its group."""
    crossings: list[Crossing] = field(default_factory=list)

    @property
    def shape(self) -> Shape:
        """The sizes of the digits."""
        return tuple(tie.size for tie in next(iter(self.digits.values())))

    @property
    def groups(self) -> int:
        """How many groups there are."""
        return math.prod(self.shape)

    def group_of(self, place: Place) -> np.ndarray:
        """The group of each entry of a place in a pivot."""
        draw = draw_of(place)
        skipped, group = len(steps_around(draw)) - len(place.scans), np.array(0)
        for tie in self.digits[draw]:
            digit = place.coordinates[tie.source - skipped] // tie.source_stride % tie.size
            group = group * tie.size + digit
        return group

    def ties(self, term: Term) -> Ties | None:
        """How the groups lie along a term, if any reaches it."""
        draw = next((x for x in self.digits if x in term.reach), None)
        if draw is None:
            return None
        images = (image(tie, term.reach[draw]) for tie in self.digits[draw])
        return frozenset(tie._replace(source=i, source_stride=1) for i, tie in enumerate(images))

    @cached_property
    def seatings(self) -> list[Seating]:
        """Each crossing's entries, by group."""
        origins = (x.way.origin for x in self.crossings)
        return [Seating(x.shape, x.where, self.group_of(x), self.groups) for x in origins]

    @property
    def total(self) -> int:
        """How many thresholds a group has; in a region, in one step."""
        return sum(x.width for x in self.seatings)

    @cached_property
    def count(self) -> int:
        """How many of them are rerun."""
        few = _FEW if self.region or self.total <= _MANY else 2 * _FEW
        asked = [draw.site.rule.picks for draw in self.digits]
        if self.region:
            return max(n or few for n in asked)
        return min(self.total, max(self.total if n is None else n or few for n in asked))

    @property
    def sides(self) -> dict[int, int]:
        """Where the reruns lie, in margins from the root, each with its factor in the gap.

        The roots of a lattice can be so close that the slope between the two sides counts. A third
        rerun takes that out.
        """
        return (
            {-1: 1, 1: -2, 3: 1} if any(x.boundary.unit for x in self.crossings) else {-1: 1, 1: -1}
        )

    @property
    def num_reruns(self) -> int:
        """How many runs it takes."""
        return len(self.sides) * self.count

    @property
    def takes_all(self) -> bool:
        """Whether every threshold is rerun."""
        return not self.region and self.count == self.total


def image(digit: Tie, ties: Ties) -> Tie:
    """The digit of a term that one digit of a draw runs along."""
    low, high = digit.source_stride, digit.source_stride * digit.size
    tie = next(
        x
        for x in ties
        if (x.source, x.lags) == (digit.source, NOW)
        and x.source_stride <= low < high <= x.source_stride * x.size
    )
    return digit._replace(axis=tie.axis, stride=tie.stride * (low // tie.source_stride))
