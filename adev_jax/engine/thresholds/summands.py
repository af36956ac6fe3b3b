"""Adds up the terms of a scan as a rerun makes them, so that no rerun stacks its steps."""

from collections.abc import Collection

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.arrays import as_float, default_float
from adev_jax.core.graph import Block, Var, in_while, scans_around
from adev_jax.engine.crediting.credit import Term
from adev_jax.engine.crediting.spread import spread
from adev_jax.engine.plan import Plan
from adev_jax.engine.running.interpreter import Feed, Feeds
from adev_jax.engine.running.ledger import Ledger, Slot, entry
from adev_jax.engine.thresholds.pools import Pool


class Summands:
    """The terms whose share of the loss a rerun totals by itself, for each group of a pool."""

    def __init__(self, plan: Plan, pool: Pool) -> None:
        self.plan, self.pool = plan, pool
        simple = plan.setting.order == 1 and not plan.block.outs[0].shape
        places = ((x.slot.place, x) for x in plan.credit.terms if simple)
        self.terms = {var: x for var, x in places if isinstance(var, Var) and self._fits(var, x)}

    def _fits(self, var: Var, term: Term) -> bool:
        steps, ties = len(scans_around(var)), self.pool.ties(term)
        weighted = any(self.plan.sites[node].outcome.weight is not None for node in term.reach)
        if ties is None or weighted or not steps or in_while(var):
            return False
        return all(isinstance(tie.axis, int) and tie.axis >= steps for tie in ties)

    def feeds(self, ledger: Ledger) -> Feeds:
        """Their coefficients in the loss, which no pivot changes."""
        tail = self.plan.credit.answered.tail
        given = {var: lax.stop_gradient(entry(ledger, Slot(var))) for var in tail.inputs}
        loss = lambda terms: sum(tail(given | dict(zip(self.terms, terms, strict=True))))
        found = jax.grad(loss)([as_float(given[var]) for var in self.terms]) if self.terms else []
        return {var.id: Feed(None, coefficient=x) for var, x in zip(self.terms, found, strict=True)}

    def share(self, block: Block, ledger: Ledger, feeds: Feeds) -> Array:
        """For each group, what one pass through a block adds to the loss."""
        total = jnp.zeros(self.pool.shape, default_float())
        for var in _among(self.terms, block.local):
            steps, factor = len(scans_around(var)), jnp.asarray(feeds[var.id].coefficient)
            ties = self.pool.ties(self.terms[var]) or ()
            own = frozenset(x._replace(axis=x.axis - steps) for x in ties if type(x.axis) is int)
            along = lambda x: jnp.broadcast_to(spread(x, own, var.shape), var.shape)  # noqa: B023
            part = jnp.where(factor == 0, 0, factor * ledger[Slot(var).key])
            total += jax.linear_transpose(along, total)(part.astype(total.dtype))[0]
        return total


def _among(variables: Collection[Var], others: Collection[Var]) -> list[Var]:
    return [var for var in others if var in variables]
