"""One run of the program in which the picked pivots lie just beside their roots."""

from collections.abc import Collection

import jax.numpy as jnp
from jax import Array, lax

from adev_jax.analysis.places import Place, take
from adev_jax.analysis.thresholds.ways import Read
from adev_jax.core.arrays import default_float
from adev_jax.core.graph import Block, Loop, Node, scans_around, steps_around
from adev_jax.engine.crediting.scores import Scores
from adev_jax.engine.running.interpreter import Env, Feed, Feeds, Pin
from adev_jax.engine.running.ledger import Ledger, Slot
from adev_jax.engine.running.run import State
from adev_jax.engine.thresholds.frame import ReadingRun
from adev_jax.engine.thresholds.picks import Picks, numbered
from adev_jax.engine.thresholds.rivals import Rivals
from adev_jax.engine.thresholds.sharing import Sharing
from adev_jax.engine.thresholds.summands import Summands

RIVALS, TOTAL = -1, -2
"""Where the state keeps which way is taken, and the total of the summands."""


class Beside(ReadingRun):
    """The handler of such a run."""

    def __init__(
        self,
        scores: Scores,
        slots: Collection[Slot],
        rivals: Rivals,
        summands: Summands,
        pick: Picks,
    ) -> None:
        super().__init__(scores, slots, rivals.needs)
        self.rivals, self.summands, self.pick = rivals, summands, pick

    def start(self) -> State:
        state, total = super().start(), jnp.zeros(self.rivals.pool.shape, default_float())
        own = {RIVALS: self.rivals.start(self.pick), TOTAL: total}
        return state._replace(running=state.running | own)

    def seen(self, region: Loop | None, read: Read, feeds: Feeds, state: State) -> State:
        taken = self.rivals.seen(read, feeds, state.running[RIVALS])
        return state._replace(running=state.running | {RIVALS: taken})

    def finished(
        self, block: Block, outer: Env, ledger: Ledger, feeds: Feeds, state: State
    ) -> State:
        state = super().finished(block, outer, ledger, feeds, state)
        total = state.running[TOTAL] + self.summands.share(block, ledger, feeds)
        return state._replace(running=state.running | {TOTAL: total})


def pinned(feeds: Feeds, sharing: Sharing, pick: Picks, side: Array) -> Feeds:
    """The feeds of such a run, `side` margins from the roots."""
    pool, feeds = sharing.pool, dict(feeds)
    value = lax.stop_gradient(pick.root + side * pick.margin) + pick.drift
    picked = jnp.where(pick.share > 0, pick.pivot, -1)

    def in_steps(node: Node, x: Array) -> Array:
        return lax.expand_dims(x, range(len(steps_around(node)))) if pool.region else x

    for draw in pool.digits:
        at = Place.whole(draw.outs[0], () if pool.region else scans_around(draw))
        whole = lambda x: in_steps(draw, lax.broadcast_to_rank(x, at.rank))  # noqa: B023
        own = [whole(take(x, [pool.group_of(at)])) for x in (picked, value, pick.when)]
        pin = Pin(whole(numbered(pool, at)), own[0], own[1], own[2] if pool.region else None)
        feeds[draw.id] = feeds[draw.id]._replace(pin=pin)
    for node, nudges in sharing.nudges(pick.holds).items():
        feeds[node.id] = Feed(None, nudges={i: in_steps(node, x) for i, x in nudges.items()})
    return feeds
