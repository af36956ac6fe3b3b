"""The run that looks for thresholds, and picks some to rerun."""

from collections.abc import Collection
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.analysis.thresholds.crossings import Crossing
from adev_jax.analysis.thresholds.hazards import Hazard
from adev_jax.analysis.thresholds.survey import region_of
from adev_jax.analysis.thresholds.ways import Read
from adev_jax.core.arrays import default_float
from adev_jax.core.graph import Loop
from adev_jax.core.noise import Noise, generate
from adev_jax.core.tangents import tangent_times
from adev_jax.engine.crediting.scores import Scores
from adev_jax.engine.running.interpreter import Feeds, step_word
from adev_jax.engine.running.ledger import Slot
from adev_jax.engine.running.run import State
from adev_jax.engine.thresholds import roots
from adev_jax.engine.thresholds.frame import ReadingRun
from adev_jax.engine.thresholds.lanes_last import with_lanes_last
from adev_jax.engine.thresholds.picks import Picks, merged, pick
from adev_jax.engine.thresholds.sharing import Sharing

POISON = -1
"""Where the state keeps a zero whose tangent is NaN if a threshold has lost its pivot."""


def key_of(pool: int) -> int:
    """Where the state keeps the picks of a pool."""
    return -2 - pool


class WatchingRun(ReadingRun):
    """Solves for the roots after the run, or after each step of a loop that leaves no record."""

    def __init__(self, scores: Scores, slots: Collection[Slot]) -> None:
        self.plan = scores.plan
        self.thresholds = thresholds = scores.plan.thresholds
        self.sharings = [Sharing(pool, thresholds.crossings) for pool in thresholds.pools]
        needs = [(x.region, list(roots.reads(x))) for x in thresholds.crossings]
        needs += [(region_of(x.node), [*x.arises.reads, *x.gap.reads]) for x in thresholds.hazards]
        super().__init__(scores, slots, needs)

    def start(self) -> State:
        state = super().start()
        looped = ((i, x) for i, x in enumerate(self.sharings) if x.pool.region)
        own: dict[int, Any] = {key_of(i): Picks.none(x.pool, x.held) for i, x in looped}
        if self.thresholds.crossings:
            own[POISON] = jnp.zeros((), default_float())
        return state._replace(running=state.running | own)

    def seen(self, region: Loop | None, read: Read, feeds: Feeds, state: State) -> State:
        both = lambda: self._checked(region, read, self._picked(region, read, feeds, state))
        return with_lanes_last(both)

    def _picked(self, region: Loop | None, read: Read, feeds: Feeds, state: State) -> State:
        running, sites, blurs = {}, self.plan.sites, []
        for i, sharing in enumerate(self.sharings):
            if (pool := sharing.pool).region is not region:
                continue
            moves = self.plan.jumps.tangents
            pathwise = lambda x: sites[x.pivot].rule.pathwise and moves[x.pivot.outs[0]]  # noqa: B023
            tables = {x: roots.table(x, read, pathwise(x)) for x in pool.crossings}
            blurs += [(x, table) for x, table in tables.items() if x.boundary.unit]
            noise: Any = None if pool.takes_all else feeds[self.thresholds.feed_of(pool)].noise
            when = {x: step_word(feeds[x.id].noise) for x in pool.digits if region}
            if region:
                noise, later = generate(jax.random.fold_in(noise, i), [Noise((pool.groups,))] * 2)
            picks = sharing.settled(*pick(pool, tables, when, noise), read)
            running[key_of(i)] = (
                merged(pool, sharing.held, state.running[key_of(i)], picks, later)
                if region
                else picks
            )
        for crossing, table in blurs:
            state = self._lost(state, crossing, table.blurred, table.motion)
        return state._replace(running=state.running | running)

    def _checked(self, region: Loop | None, read: Read, state: State) -> State:
        for hazard in (x for x in self.thresholds.hazards if region_of(x.node) is region):
            lost = hazard.arises.value(lambda place: lax.stop_gradient(read(place)))
            state = self._lost(state, hazard, lost, hazard.gap.value(roots.guarded(read, lost)))
        return state

    def _lost(self, state: State, cause: Hazard | Crossing, lost: Array, gap: Array) -> State:
        """Where `lost` holds, make every derivative through `gap` NaN, and report the fault."""
        poison = tangent_times(jnp.where(lost, gap, 0), jnp.where(lost, jnp.nan, 0))
        poison = poison.sum().astype(default_float())
        state = state._replace(running=state.running | {POISON: state.running[POISON] + poison})
        if cause not in self.thresholds.faults:
            return state
        lost = lax.optimization_barrier(lost)  # If it is constant, XLA takes seconds to fold `any`.
        code = jnp.where(jnp.any(lost), 1 + list(self.thresholds.faults).index(cause), 0)
        return state._replace(fault=jnp.where(state.fault > 0, state.fault, code))
