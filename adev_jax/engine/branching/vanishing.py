"""Branches of probability zero, which add nothing to the mean but can add to its derivative.

What follows such a branch may be infinite, and zero times that is NaN. So it runs on a possible
value in its place. The branch's own value is needed only where its probability moves off zero, and
a run without tangents supplies it there.
"""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.graph import Draw
from adev_jax.core.lanes import anywhere
from adev_jax.core.tangents import tangent_times
from adev_jax.engine.branching.avoiding import Avoided, for_second_order, undefined_curvature
from adev_jax.engine.crediting.weights import Totals, scaled, values
from adev_jax.engine.plan import Plan
from adev_jax.engine.running.ledger import Ledger, Slot
from adev_jax.engine.running.replay import Replay


class Vanishing:
    """One path of a program with such branches. `replay` runs it on possible values."""

    def __init__(self, plan: Plan, nodes: list[Draw], literal: Replay) -> None:
        self.plan, self.nodes, self.literal = plan, nodes, literal
        higher = plan.setting.order > 1
        self.avoided = for_second_order(plan, nodes, literal) if higher else Avoided.all(nodes)
        feeds = dict(literal.feeds)
        for i, choice in self.avoided.choices(plan, literal).items():
            feeds[i] = feeds[i]._replace(choice=choice)
        self.replay = replace(literal, feeds=feeds)

    def settled(self, ledger: Ledger) -> tuple[Ledger, list[Array]]:
        """The ledger with those weights held at zero, and each term's share of their tangents."""
        keys = {node: Slot(node, "weight").key for node in self.nodes}
        zero = {key: self.avoided.elements[x] & (ledger[key] == 0) for x, key in keys.items()}
        terms, like = self.plan.credit.terms, values(ledger, *self.plan.credit.answered)
        nothing = [jnp.zeros_like(x) for x in zero.values()], list(map(jnp.zeros_like, like))
        needed = anywhere(jnp.stack([x.any() for x in zero.values()]))
        masks, factors = lax.cond(needed, self._own_values, lambda: nothing)
        pairs = zip(keys.items(), masks, strict=True)
        shifts = Totals({x: jnp.where(own & zero[key], ledger[key], 0) for (x, key), own in pairs})
        doubt, changes = self.avoided.doubt, []
        unknown = 0 if doubt is None else undefined_curvature(doubt, self.literal.inputs)
        for term, factor in zip(terms, factors, strict=True):
            shift = shifts(term.reach, term.shape)
            change = 0 if shift is None else tangent_times(shift, factor)
            changes.append(jnp.asarray(change + unknown, factor.dtype))
        return ledger | {key: jnp.where(x, 0, ledger[key]) for key, x in zero.items()}, changes

    def _own_values(self) -> tuple[list[Array], list[Array]]:
        """Which weights are zero, and each term that meets just one, times its other weights."""
        ledger, (tail, terms) = self.literal.again({})[0], self.plan.credit.answered
        weights = Totals.of(ledger, "weight", self.plan.sites).entries
        zeros = Totals({node: (x == 0).astype(jnp.int32) for node, x in weights.items()})
        others = Totals({node: jnp.where(x == 0, 1, x) for node, x in weights.items()}, True)
        factors = []
        for term, value in zip(terms, values(ledger, tail, terms), strict=True):
            factor = scaled(value, others(term.reach, term.shape))
            lone = zeros(term.reach, term.shape) == 1
            factors.append(jnp.where(lone & jnp.isfinite(factor), factor, 0))
        return [weights[node] == 0 for node in self.nodes], factors
