"""The live ways of the thresholds of a program, as the engine needs them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from adev_jax.analysis.places import draw_of
from adev_jax.analysis.thresholds.boundaries import Boundary
from adev_jax.analysis.thresholds.survey import Survey, region_of
from adev_jax.analysis.thresholds.ways import Formula, Way
from adev_jax.core.graph import Draw, Loop, Op


@dataclass(frozen=True, eq=False)
class Crossing:
    """One way of one boundary. Each of its entries is a threshold, with one root."""

    boundary: Boundary
    way: Way
    known: tuple[Formula, ...]
    """Those of its conditions that do not depend on the pivot."""
    counts: bool
    """Whether it moves. If not, it is listed only to be told apart from one that does."""
    operands: tuple[tuple[Op, int], ...]
    """The operand of the boundary, in every operation that tests it."""

    @property
    def unknown(self) -> list[Formula]:
        """Its other conditions."""
        return [x.holds for x in self.way.conditions if x.holds not in self.known]

    @property
    def pivot(self) -> Draw:
        """The draw that it is a function of."""
        return draw_of(self.way.origin)

    @property
    def region(self) -> Loop | None:
        """The loop in each step of which it is solved, if not once for the whole run."""
        return region_of(self.boundary.node)


def crossings(survey: Survey, moving: Sequence[Op], still: Sequence[Op]) -> list[Crossing]:
    """Those of the operations that move, and of others that share their pivots."""
    twins, groups = survey.twins, dict[object, list[Op]]()
    for node in dict.fromkeys([*moving, *still]):
        groups.setdefault(twins.boundary(node), []).append(node)
    found = []
    for node, *others in groups.values():
        search = survey.search(node)
        for boundary in survey.boundaries(node) or ():
            number = twins.number(node.ins[boundary.operand])
            same = [(x, [*map(twins.number, x.ins)].index(number)) for x in others]
            for way in boundary.ways:
                if not way.dead:
                    known = tuple(x.holds for x in way.conditions if search.is_free([x.holds], way))
                    operands = ((node, boundary.operand), *same)
                    found.append(Crossing(boundary, way, known, node in moving, operands))
    pivots = {x.pivot for x in found if x.counts}
    return [x for x in found if x.pivot in pivots]


def pivots_of(survey: Survey, node: Op) -> Collection[Draw]:
    """The draws that the live ways of an operation end in."""
    ways = (way for x in survey.boundaries(node) or () for way in x.ways if not way.dead)
    return {draw_of(way.origin) for way in ways}
