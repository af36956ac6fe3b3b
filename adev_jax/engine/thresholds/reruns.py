"""Runs the program on both sides of each picked root, and makes the terms.

For a jump, the term is `d motion * (k(below) - k(above))`. For a kink that difference is zero, and
the term of the second derivative is half of `d motion * d(k(below) - k(above))`.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.tangents import tangent_of, tangent_times
from adev_jax.engine.branching.vectorise import total
from adev_jax.engine.crediting.credit import Term
from adev_jax.engine.crediting.scores import Scores
from adev_jax.engine.crediting.spread import spread
from adev_jax.engine.crediting.weights import weighted
from adev_jax.engine.running.ledger import Ledger, Slot
from adev_jax.engine.running.replay import Replay
from adev_jax.engine.thresholds.beside import RIVALS, TOTAL, Beside, pinned
from adev_jax.engine.thresholds.picks import Picks
from adev_jax.engine.thresholds.rivals import Rivals, counts
from adev_jax.engine.thresholds.sharing import Sharing
from adev_jax.engine.thresholds.summands import Summands

_AT_ONCE = 16
"""The most roots that are rerun side by side."""


class Reruns:
    """The reruns of one pool. `slots` is what a run must record for the terms."""

    def __init__(self, scores: Scores, slots: Collection[Slot], sharing: Sharing) -> None:
        self.scores, self.slots, self.sharing = scores, slots, sharing
        self.plan, self.pool, self.kinks = scores.plan, sharing.pool, scores.plan.setting.order > 1
        self.rivals, self.summands = Rivals(sharing), Summands(self.plan, self.pool)

    def __call__(self, replay: Replay, ledger: Ledger, picks: Picks) -> tuple[list[Array], Array]:
        """Zeros with the derivative of the thresholds: one for each term, and one for the loss."""
        replay = replace(replay, feeds=replay.feeds | self.summands.feeds(ledger))
        picks = picks._replace(total=lax.stop_gradient(picks.share * picks.total))
        count, fit = self.pool.count, max(self.plan.chunk(len(self.pool.sides)), 1)
        size = min(count, fit, _AT_ONCE)
        if size == count:
            return self._terms(replay, picks)

        def some(i: Array) -> Any:
            index = i * size + jnp.arange(size)
            own = jax.tree.map(lambda x: jnp.take(x, index, 0, mode="clip"), picks)
            return self._terms(replay, own._replace(total=own.total * (index < count)[:, None]))

        return total(some, -(-count // size), 1)

    def _terms(self, replay: Replay, picks: Picks) -> tuple[list[Array], Array]:
        # One axis holds both sides of all picks, because XLA vectorises two short ones badly.
        sides, n = self.pool.sides, len(picks.share)
        each = jax.tree.map(lambda x: jnp.concatenate([x] * len(sides)), picks)
        found = jax.vmap(partial(self._beside, replay))(each, jnp.repeat(jnp.array([*sides]), n))
        gap_of = lambda x: sum(c * x[i * n : (i + 1) * n] for i, c in enumerate(sides.values()))
        gaps, summed = jax.tree.map(gap_of, found[:2])
        size = picks.total * counts(picks.serial, found[2][:n], found[2][n : 2 * n])
        shift, changes = size * picks.motion, []
        for term, gap in zip(self.plan.credit.terms, gaps, strict=True):
            if self.pool.ties(term) is None or term.slot.place in self.summands.terms:
                changes.append(jnp.zeros((), gap.dtype))
            else:
                changes.append(jax.vmap(partial(self._change, term))(size, shift, gap).sum(0))
        return changes, tangent_times(shift, jnp.where(size > 0, summed, 0)).sum()

    def _beside(self, replay: Replay, pick: Picks, side: Array) -> Any:
        fixed, (tail, terms) = lax.stop_gradient(pick), self.plan.credit.answered
        run = Beside(self.scores, self.slots, self.rivals, self.summands, fixed)
        feeds = pinned(replay.feeds, self.sharing, pick if self.kinks else fixed, side)
        ledger, state = replace(replay, run=run).changed(feeds, tangents=self.kinks)
        values = weighted(ledger, tail, terms)
        values = self.scores.applied(ledger, values) if self.kinks else values
        return values, state.running[TOTAL].ravel(), state.running[RIVALS][0]

    def _change(self, term: Term, size: Array, shift: Array, gap: Array) -> Array:
        ties = self.pool.ties(term) or frozenset()
        size, shift = (spread(x.reshape(self.pool.shape), ties, term.shape) for x in (size, shift))
        gap = jnp.where(size > 0, gap, 0)
        change = (
            tangent_of(shift) * tangent_of(gap) / 2 if self.kinks else tangent_times(shift, gap)
        )
        return change.astype(gap.dtype)
