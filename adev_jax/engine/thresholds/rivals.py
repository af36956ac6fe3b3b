"""Counts a threshold once, though several of its ways have the same root.

In `x > where(x > 0, a, b)`, both ways have one root when `a == b`, but they move apart. Only the
way that the program takes at the root may count, and only a run beside the root can tell which.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from adev_jax.analysis.thresholds.crossings import Crossing
from adev_jax.analysis.thresholds.ways import Read
from adev_jax.engine.running.interpreter import Feeds, step_word
from adev_jax.engine.thresholds.frame import Need
from adev_jax.engine.thresholds.picks import Picks, by_group
from adev_jax.engine.thresholds.sharing import PICKED, Sharing

_IDLE, _NONE = 2**30, 2**31 - 1
"""The key of a way is its serial number, plus `_IDLE` if it is not taken."""


class Rivals:
    """The crossings of a pool that may be ways of one threshold."""

    def __init__(self, sharing: Sharing) -> None:
        self.sharing, self.pool = sharing, sharing.pool
        held = sharing.held.items()
        self.crossings = {i: x for i, x in held if x in self.pool.crossings and _has_rivals(x)}
        self.needs: list[Need] = [
            (self.pool.region, [place for part in x.unknown for place in part.reads])
            for x in self.crossings.values()
        ]

    def start(self, pick: Picks) -> Any:
        """The least key so far of the ways through each group's root, and which ways those are."""
        marks = {i: pick.holds[i] == PICKED for i in self.crossings}
        return jnp.full(self.pool.groups, _NONE, jnp.int32), marks, pick.when if marks else None

    def seen(self, read: Read, feeds: Feeds, state: Any) -> Any:
        """The same, after their conditions have been read."""
        pool, (first, marks, when) = self.pool, state
        for i, crossing in self.crossings.items():
            marked, taken = marks[i], jnp.array(True)
            if pool.region:
                now = when == step_word(feeds[crossing.pivot.id].noise)
                marked &= by_group(pool, now[None], crossing.way.origin)[0]
            for condition in crossing.unknown:
                taken &= condition.value(read)
            keys = jnp.where(marked, self.sharing.serial(crossing) + _IDLE * ~taken, _NONE)
            seating = pool.seatings[pool.crossings.index(crossing)]
            first = jnp.minimum(first, seating(keys, _NONE).min(1))
        return first, marks, when


def counts(serial: Array, below: Array, above: Array) -> Array:
    """Whether a pick is the first way that is taken, given the least key on each side."""
    first = jnp.minimum(below, above)
    return (first == _NONE) | (first % _IDLE == serial)


def _has_rivals(crossing: Crossing) -> bool:
    boundary = crossing.boundary
    return len(boundary.ways) > 1 or crossing.way.origin.shape != boundary.at.shape
