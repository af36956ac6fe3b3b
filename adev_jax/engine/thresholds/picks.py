"""Picks the thresholds to rerun, in proportion to the mass at their roots."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from adev_jax.analysis.places import Place, take
from adev_jax.analysis.thresholds.crossings import Crossing
from adev_jax.core.arrays import default_float
from adev_jax.core.graph import Draw, steps_around
from adev_jax.engine.thresholds.pools import Pool
from adev_jax.engine.thresholds.roots import Table
from adev_jax.engine.thresholds.spacing import evenly


class Picks(NamedTuple):
    """The thresholds of a pool that are rerun. Most arrays are reruns by groups."""

    total: Array
    """The weight of all the thresholds of each group."""
    share: Array
    """The share of that for which a pick stands; zero if there is none."""
    motion: Array
    drift: Array
    root: Array
    margin: Array
    pivot: Array
    """Which element of which draw, as `numbered` counts them."""
    when: Array
    """In a region, a word of the key that the pivot had in that step."""
    serial: Array
    """Which entry of which crossing, as `Sharing` counts them."""
    holds: dict[int, Array]
    """For crossings that may share a root with a pick, what keeps each entry on one side."""

    @classmethod
    def none(cls, pool: Pool, held: Mapping[int, Crossing]) -> "Picks":
        """The picks before the first step."""
        zeros = lambda *shape: jnp.zeros((pool.count, *shape), default_float())
        rows = zeros(pool.groups)
        holds = {i: zeros(*x.way.origin.shape) for i, x in held.items()}
        pivot, when = rows.astype(jnp.int32), rows.astype(jnp.uint32)
        return cls(rows[0], rows, rows, rows, rows, rows, pivot, when, pivot, holds)


def flat_index(coordinates: Sequence[np.ndarray], sizes: Sequence[int], start: int = 0) -> Array:
    """The position of each entry in the flattened array, from `start` on."""
    strides = (math.prod(sizes[axis + 1 :]) for axis in range(len(sizes)))
    parts = (jnp.asarray(i * n, jnp.int32) for i, n in zip(coordinates, strides, strict=True))
    return sum(parts, jnp.int32(start))


def numbered(pool: Pool, place: Place) -> Array:
    """A number for each element of each pivot of a pool."""
    size = lambda x: x.outs[0].size * (1 if pool.region else math.prod(steps_around(x)))
    start = sum(
        size(draw)
        for draw in pool.digits
        if draw.id < place.var.id and draw.outs[0] is not place.var
    )
    return flat_index(place.coordinates, place.sizes, start)


def by_group(pool: Pool, rows: Array, place: Place) -> Array:
    """From reruns by groups, to reruns by the entries of a place in a pivot."""
    reruns = np.arange(len(rows)).reshape(-1, *[1] * place.rank)
    return take(rows, [reruns, pool.group_of(place)])


Chooser = Callable[[Callable[[Crossing], Any]], Array]
"""Gives the picked entries of an array that is given for each crossing."""


def pick(
    pool: Pool, tables: Mapping[Crossing, Table], when: Mapping[Draw, Array], uniform: Array | None
) -> tuple[Picks, Chooser]:
    """Evenly spaced picks along the weights of each group, from one uniform for each."""

    def seated(field: Callable[[Crossing], Any], empty: float | None = None) -> Array:
        pairs = zip(pool.seatings, pool.crossings, strict=True)
        return jnp.concatenate([seating(field(x), empty) for seating, x in pairs], 1)

    weights = seated(lambda x: tables[x].weight.astype(default_float()), 0)
    if uniform is None:
        total, chosen = jnp.ones(pool.groups), lambda field: seated(field).T
        share = weights.T
    else:
        total, index = evenly(weights.T, uniform, pool.count)
        among = lambda rows: jnp.take_along_axis(rows, index.T, 1, mode="clip").T
        share = jnp.broadcast_to((total > 0) / pool.count, index.shape)
        chosen = lambda field: among(seated(field))
    real = lambda field: chosen(lambda x: field(tables[x]).astype(default_float()))
    picks = Picks(
        total,
        share.astype(total.dtype),
        real(lambda x: x.motion),
        real(lambda x: x.drift),
        real(lambda x: x.root.value),
        real(lambda x: x.root.margin),
        chosen(lambda x: numbered(pool, x.way.origin)),
        chosen(lambda x: when.get(x.pivot, jnp.uint32(0))),
        jnp.zeros(share.shape, jnp.int32),
        {},
    )
    return picks, chosen


def merged(
    pool: Pool, held: Mapping[int, Crossing], old: Picks, new: Picks, uniform: Array
) -> Picks:
    """The picks over all steps so far. Each gives way to a new one in proportion to the weights."""
    total = old.total + new.total
    newer = (uniform + jnp.arange(pool.count)[:, None] / pool.count) % 1 * total < new.total
    rows = {x: jnp.where(newer, getattr(new, x), getattr(old, x)) for x in Picks._fields[1:-1]}
    holds = {
        i: jnp.where(by_group(pool, newer, x.way.origin), new.holds[i], old.holds[i])
        for i, x in held.items()
    }
    return Picks(total, holds=holds, **rows)
