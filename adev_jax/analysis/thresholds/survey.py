"""Finds the boundaries of the jumps of a program, and keeps what is known of it for that."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache, cached_property

from adev_jax.analysis.catalogue import COMPARISONS
from adev_jax.analysis.intervals import Intervals
from adev_jax.analysis.places import Place
from adev_jax.analysis.spreading import Densities, RealDraws, Tangents
from adev_jax.analysis.stops.holds import Holds
from adev_jax.analysis.thresholds import reasons
from adev_jax.analysis.thresholds.boundaries import Boundary, boundaries, is_search
from adev_jax.analysis.thresholds.dependence import Dependence
from adev_jax.analysis.thresholds.factors import Factors
from adev_jax.analysis.thresholds.loops import taken
from adev_jax.analysis.thresholds.rules import rule
from adev_jax.analysis.thresholds.search import Search
from adev_jax.analysis.thresholds.twins import Twins
from adev_jax.analysis.thresholds.ways import Condition, Way
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import (
    Block,
    Cond,
    Draw,
    Loop,
    Node,
    Op,
    every_node,
    in_while,
    scans_around,
)
from adev_jax.core.site import Site

_MODULO = tuple(f"jax._src.numpy.ufuncs.{x}" for x in ("remainder", "_float_divmod"))


def region_of(node: Node) -> Loop | None:
    """The loop in each step of which a boundary is solved, if a run keeps no record of those."""
    loops = [x for x in node.within if isinstance(x, Loop)]
    return loops[-1] if in_while(node) else None


class Survey:
    """The boundaries of a program, found on demand. `jumps` may get terms."""

    def __init__(self, block: Block, sites: Mapping[Draw, Site], jumps: Iterable[Op]) -> None:
        self.block, self.sites, self._jumps = block, dict(sites), list(jumps)
        self.pivots = [node for node in block.draws if node.site.rule.may_pivot]
        self.inputs = [var for var in block.ins if is_inexact(var)]
        self.barred: dict[Op, Collection[Draw]] = {}
        """Draws that an operation must not take as its pivot."""
        self.dependence, self._find = cache(self._dependence), cache(self._boundaries)
        is_swept = lambda var: self.densities[var] and self.tangents[var]
        self.factors = Factors(block, Intervals(self.sites), is_swept)
        calls = (x for x in block.walk() if isinstance(x, Op) and is_search(x))
        self._callers = {inner: x for x in calls for inner in every_node([x])}

    @cached_property
    def densities(self) -> Densities:
        """Which variables a continuous draw spreads out."""
        return Densities(self.block, self.sites)

    @cached_property
    def tangents(self) -> Tangents:
        """Which variables move, if every undecided draw is pathwise."""
        return Tangents(self.block, self.sites, self.inputs)

    @cached_property
    def holds(self) -> Holds:
        """Where the stops are."""
        return Holds(self.block, self.sites, self.inputs)

    @cached_property
    def twins(self) -> Twins:
        """Which variables are equal."""
        return Twins(self.block)

    @cached_property
    def _real(self) -> RealDraws:
        return RealDraws(self.block, self.sites)

    @cached_property
    def _subjects(self) -> dict[Draw, set[Hashable]]:
        found = defaultdict(set)
        for node in map(self.owner, self._jumps):
            for draw in self.draws_of(node):
                found[draw].add(self.subject(node))
        return found

    def draws_of(self, node: Op) -> frozenset[Draw]:
        """The draws from which real numbers flow into an operation."""
        return self._real.join_all(self._real[var] for var in node.ins)

    def subject(self, node: Op) -> Hashable:
        """What an operation tests, but for its level. Two with one subject agree on a pivot."""
        random = frozenset(self.twins.number(var) for var in node.ins if self._real[var])
        return random if node.name in COMPARISONS else self.twins.boundary(node)

    def is_alone(self, node: Op) -> bool:
        """Whether no test of another subject reads its draws."""
        own = {self.subject(node)}
        return all(self._subjects[draw] <= own for draw in self.draws_of(node))

    def owner(self, node: Op) -> Op:
        """The operation of the program that a jump is in."""
        return self._callers.get(node, node)

    def boundaries(self, node: Op) -> list[Boundary] | None:
        """The boundaries of an operation, if they are known."""
        return self._find(node, frozenset(self.barred.get(node, ())))

    def _dependence(self, region: Loop | None) -> Dependence:
        own = [node for node in self.pivots if region_of(node) is region]
        whole = own if region else self.pivots
        return Dependence(region.body if region else self.block, self.sites, whole, self.densities)

    def search(self, node: Op, barred: Collection[Draw] = ()) -> Search:
        """A new search among the pivots of the region of an operation."""
        region = region_of(node)
        pivots = {x for x in self.pivots if region_of(x) is region and x not in barred}
        moves, alone = self.tangents.__getitem__, self.is_alone(node)
        return Search(rule, pivots, self.dependence(region), self.factors, moves, alone)

    def search_beside(self, draw: Draw) -> Search:
        """A new search for one draw, within one pass through the loop around it."""
        loops = [x for x in draw.within if isinstance(x, Loop)]
        block = loops[-1].body if loops else self.block
        dependence = Dependence(block, self.sites, [draw], self.densities)
        return Search(rule, [draw], dependence, self.factors, self.tangents.__getitem__, False)

    def _boundaries(self, node: Op, barred: Collection[Draw]) -> list[Boundary] | None:
        if node.id not in self.block.ids:
            return None
        if node.name != "rem" and not set(_MODULO).isdisjoint(node.source.library_calls):
            return []  # These steps change only where `rem` does.
        search = self.search(node, barred)
        found = boundaries(search, node, () if region_of(node) else scans_around(node))
        return found and [
            replace(x, ways=[_in_context(search, x, way) for way in x.ways]) for x in found
        ]


def _in_context(search: Search, boundary: Boundary, way: Way) -> Way:
    """A way, with the conditions under which its operation is reached at all."""
    way = way.given(*_context(boundary.node, boundary.at))
    needed = (x for x in way.conditions if x.branch and not way.dead)
    lost = next((x.branch for x in needed if not search.is_free([x.holds], way)), None)
    return replace(way, dead=reasons.decides(lost)) if lost else way


def _context(node: Op, at: Place) -> Iterator[Condition]:
    region = region_of(node)
    for outer in node.within[node.within.index(region) if region else 0 :]:
        if isinstance(outer, Cond):
            yield taken(
                outer, next(i for i, x in enumerate(outer.branches) if node.id in x.ids), at
            )
