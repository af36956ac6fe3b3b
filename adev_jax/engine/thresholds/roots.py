"""The root of each threshold, the mass that lies there, and how fast the root moves."""

import math
from collections.abc import Iterator
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.analysis.places import Place, draw_of
from adev_jax.analysis.thresholds import laws
from adev_jax.analysis.thresholds.crossings import Crossing
from adev_jax.analysis.thresholds.ways import Affine, Monotone, Read, Step
from adev_jax.core.graph import steps_around
from adev_jax.core.tangents import tangent_times
from adev_jax.distributions import pivots
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.log_normal import LogNormal

_MARGIN, _LEAST_MARGIN = 4, 128
"""How many times the bound on its rounding error a rerun keeps from a root, and at least how many
roundings of the pivot's spread."""
_USUAL_STEPS = 1024
_NEGLIGIBLE, _NARROW = 1e-30, 1e-2


class Root(NamedTuple):
    """Where a threshold is met. Each array broadcasts to the shape of its way."""

    value: Array
    margin: Array
    """This far from the root, the program is surely on one side of it."""
    slope: Array
    """Of the compared value, in the pivot."""
    level: Array
    """Which point of the lattice it is."""


class Table(NamedTuple):
    """The term of a threshold is `weight * d motion * (k(below) - k(above))`."""

    weight: Array
    motion: Array
    drift: Array
    """Zero, with the tangent that the pivot would have at the root."""
    root: Root
    blurred: Any
    """Whether the next root of a lattice is within rounding of this one."""


def reads(crossing: Crossing) -> Iterator[Place]:
    """All that is read to make its table."""
    parts = [crossing.way.value, *crossing.known, *filter(None, [crossing.boundary.unit])]
    yield from (place for part in parts for place in part.reads)
    yield from laws.parameters(crossing.way.origin)


def guarded(read: Read, needed: Array) -> Read:
    """Reads whose tangents are cut where they are not needed, and so may not be finite."""

    def own(place: Place) -> Array:
        value = read(place)
        return value if place.private else jnp.where(needed, value, lax.stop_gradient(value))

    return own


def locate(crossing: Crossing, read: Read, near: Array) -> Root:
    """The root; on a lattice, the one whose cell holds the pivot value `near`."""
    way, unit, offset = crossing.way, crossing.boundary.unit, crossing.boundary.offset
    level = v = jnp.zeros((), near.dtype)
    if unit:
        level = jnp.round(way.apply(read, near) / unit.value(read) - offset) + offset
        v = level * unit.value(read)
    dtypes = near.dtype, *(step.at.var.dtype for step in way.steps)
    eps = max(float(jnp.finfo(x).eps) for x in dtypes if jnp.issubdtype(x, jnp.floating))
    error, slope = jnp.zeros_like(v), jnp.ones_like(v)
    for step in reversed(way.steps):
        shift = step.shift.value(read) if isinstance(step, Affine) else 0
        error += step.roundings * (jnp.abs(v) + jnp.abs(shift))
        v, gain = jax.jvp(partial(step.invert, read), (v,), (jnp.ones_like(v),))
        error, slope = error * jnp.abs(gain), slope / gain
    # A LogNormal spans many orders of magnitude, and its roots are never zero.
    floor = 0 if isinstance(draw_of(way.origin).site.rule.law, LogNormal) else jnp.abs(near)
    return Root(v, _MARGIN * eps * (error + jnp.abs(v) + floor), slope, level)


def is_met(crossing: Crossing, read: Read, root: Root) -> Array:
    """Whether a root exists, and its way is not known to be idle."""
    finite = jnp.isfinite(root.value + root.margin + root.slope) & (root.slope != 0)
    known = (x.value(read) for x in crossing.known)
    return reduce(jnp.logical_and, known, finite & crossing.way.origin.where)


def table(crossing: Crossing, read: Read, pathwise: bool) -> Table:
    """The terms of a crossing. With `pathwise`, its pivot has a tangent of its own."""
    way, unit = crossing.way, crossing.boundary.unit
    fixed = lambda place: lax.stop_gradient(read(place))
    x, law = fixed(way.origin), laws.law(way.origin, fixed)
    root, (low, high) = locate(crossing, fixed, x), law.support()
    room = jnp.minimum(root.value - low, high - root.value)
    valid, spread = is_met(crossing, fixed, root) & (room > 0), pivots.spread(law)
    weight = jnp.exp(law.log_density(jnp.where(valid, root.value, x))) * spread
    cell = jnp.abs(unit.value(fixed) / root.slope) if unit else jnp.inf
    if unit:  # Only a pivot in the cell of a root finds it.
        weight /= _chance_of_cell(crossing, fixed, law, root)
    blurred = valid & (root.margin > cell) if unit else False
    valid &= (weight > _NEGLIGIBLE) & (weight < jnp.inf)
    at, live = jnp.where(valid, root.value, x), guarded(read, valid | blurred)
    gap = way.apply(live, at) - (root.level * unit.value(live) if unit else 0)
    drift = pivots.drift(laws.law(way.origin, live), at) if pathwise else jnp.zeros((), at.dtype)
    motion = tangent_times(gap, -1 / (root.slope * spread)) - tangent_times(drift, 1 / spread)
    margin = jnp.minimum(_widened(crossing, root.margin, spread), jnp.minimum(room, cell) / 4)
    weight, drift, margin = (jnp.where(valid, x, 0) for x in (weight, drift, margin))
    motion = jnp.where(valid | blurred, motion, 0)
    return Table(weight, motion, drift, root._replace(value=at, margin=margin), blurred)


def _widened(crossing: Crossing, margin: Array, spread: Array) -> Array:
    """XLA may round the steps before the pivot in another way in a rerun, and that adds up."""
    steps = _USUAL_STEPS if crossing.region else math.prod(steps_around(crossing.pivot))
    return margin * math.sqrt(1 + steps / 16) + _LEAST_MARGIN * jnp.finfo(margin.dtype).eps * spread


def _chance_of_cell(crossing: Crossing, read: Read, law: Distribution, root: Root) -> Array:
    """The chance that the pivot falls nearer to a root of a lattice than to any other."""
    assert crossing.boundary.unit

    def back(v: Array, step: Step) -> Array:
        return jnp.maximum(
            step.invert(read, v), step.least if isinstance(step, Monotone) else -jnp.inf
        )

    unit, steps = crossing.boundary.unit.value(read), crossing.way.steps[::-1]
    ends = [reduce(back, steps, (root.level + x) * unit) for x in (-0.5, 0.5)]
    a, b = (
        jnp.where(jnp.isinf(x), x > 0, law.cumulative(jnp.where(jnp.isinf(x), root.value, x)))
        for x in ends
    )
    width = jnp.abs(ends[1] - ends[0])
    # The difference of the CDF loses its digits where the density is all but constant.
    heights = [jnp.exp(law.log_density(x)) for x in (*ends, (ends[0] + ends[1]) / 2)]
    level = jnp.abs(heights[0] - heights[1]) < _NARROW * heights[2]
    simpson = width * (heights[0] + heights[1] + 4 * heights[2]) / 6
    return jnp.where(level & (jnp.abs(b - a) < _NARROW / 10), simpson, jnp.abs(b - a))
