"""Counts a boundary once, though several thresholds lie on it.

Thresholds with one pivot and one root are put in order. In the reruns of each, those before it
are held above the root and those after it below. So the changes add up to the whole jump, and
where the thresholds move apart each gets its own.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from adev_jax.analysis.places import Place, take
from adev_jax.analysis.thresholds.boundaries import Boundary
from adev_jax.analysis.thresholds.crossings import Crossing
from adev_jax.analysis.thresholds.ways import Dead, Read
from adev_jax.core.graph import Op
from adev_jax.engine.thresholds.picks import Chooser, Picks, by_group, flat_index, numbered
from adev_jax.engine.thresholds.pools import Pool
from adev_jax.engine.thresholds.roots import is_met, locate

PICKED = 1e-30
"""A hold too small to matter, which marks the ways of the picked threshold."""


class Sharing:
    """The crossings that may share a root with a threshold of a pool."""

    def __init__(self, pool: Pool, crossings: Sequence[Crossing]) -> None:
        self.pool, self.crossings = pool, crossings
        self.held: dict[int, Crossing] = {}
        for draw in pool.digits:
            own = {i: x for i, x in enumerate(crossings) if x.pivot is draw}
            if len(own) > 1 or not all(_is_one_to_one(x.way.origin) for x in own.values()):
                self.held |= own

    @cached_property
    def _starts(self) -> dict[object, int]:
        """Where the entries of each boundary start in their order, and those of each crossing."""
        starts, ends = dict[object, int](), [0, 0]
        for x in self.crossings:
            for i, (part, at) in enumerate([(x.boundary, x.boundary.at), (x, x.way.origin)]):
                if part not in starts:
                    starts[part], ends[i] = ends[i], ends[i] + math.prod(at.shape)
        return starts

    def _rank(self, crossing: Crossing) -> Array:
        shape = crossing.boundary.at.shape
        return flat_index(np.indices(shape, sparse=True), shape, self._starts[crossing.boundary])

    def serial(self, crossing: Crossing) -> Array:
        """A number for each entry of each crossing."""
        shape = crossing.way.origin.shape
        return flat_index(np.indices(shape, sparse=True), shape, self._starts[crossing])

    def settled(self, picks: Picks, chosen: Chooser, read: Read) -> Picks:
        """The picks with their holds."""
        if not self.held:
            return picks
        pool, holds = self.pool, {}
        fixed = lambda place: lax.stop_gradient(read(place))
        rows = picks.pivot, picks.root, picks.margin, chosen(self._rank)
        for i, crossing in self.held.items():
            origin = crossing.way.origin
            pivot, value, margin, rank = (by_group(pool, x, origin) for x in rows)
            root = locate(crossing, fixed, value if crossing.boundary.unit else fixed(origin))
            reach, own = margin + root.margin, self._rank(crossing)
            shares = (numbered(pool, origin) == pivot) & (jnp.abs(root.value - value) <= reach)
            shares &= is_met(crossing, fixed, root) & by_group(pool, picks.share > 0, origin)
            hold = jnp.where(own == rank, PICKED, jnp.sign(rank - own) * 3 * reach * root.slope)
            shape = (pool.count, *origin.shape)
            holds[i] = jnp.broadcast_to(jnp.where(shares, hold, 0), shape).astype(picks.root.dtype)
        return picks._replace(serial=chosen(self.serial), holds=holds)

    def nudges(self, holds: Mapping[int, Array]) -> dict[Op, dict[int, Array]]:
        """For one rerun, what to add to operands, stacked over the scans around them."""
        totals: dict[Boundary, Array] = {}
        for i, crossing in self.held.items():
            own = _gathered(crossing.boundary.at, holds[i])
            totals[crossing.boundary] = totals.get(crossing.boundary, 0) + own
        nudges: dict[Op, dict[int, Array]] = {}
        for boundary, operands in {x.boundary: x.operands for x in self.held.values()}.items():
            nudge = _lasting(boundary, totals[boundary])
            for node, i in operands:
                nudges.setdefault(node, {})[i] = nudges.get(node, {}).get(i, 0) + nudge
        return nudges


def _gathered(place: Place, x: Array) -> Array:
    """For each element of a variable, the sum of `x` over the entries of a place that name it."""
    spread = lambda y: jnp.broadcast_to(take(y, place.coordinates), x.shape)
    return jax.linear_transpose(spread, jnp.zeros(place.sizes, x.dtype))(x)[0]


def _lasting(boundary: Boundary, nudge: Array) -> Array:
    """A step that repeats the boundary of the step before keeps its hold."""
    loops = {way.dead.node for way in boundary.ways if way.dead and way.is_(Dead.REPEAT)}
    for axis, scan in enumerate(boundary.at.scans):
        if scan in loops:
            latest = lambda a, b: jnp.where(b != 0, b, a)
            nudge = lax.associative_scan(latest, nudge, scan.reverse, axis)
    return nudge


def _is_one_to_one(place: Place) -> bool:
    """Whether no two entries are the same element."""
    if math.prod(place.shape) > math.prod(place.sizes) and place.where.all():
        return False
    flat = np.ravel_multi_index(place.coordinates, place.sizes) if place.sizes else 0
    flat = np.broadcast_to(flat, place.shape)[np.broadcast_to(place.where, place.shape)]
    return np.unique(flat).size == flat.size
