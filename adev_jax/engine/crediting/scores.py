"""Multiplies each term by the likelihood ratio of the scores that answer for it.

The ledger holds every score, step by step, so nearly all of this happens after the run. The steps
of a `while_loop` cannot be told apart then. So a cost in one meets the scores of such loops on its
way, as running totals.
"""

from collections.abc import Collection, Iterator, Sequence
from itertools import zip_longest
from typing import Any

import jax.numpy as jnp
from jax import Array

from adev_jax.analysis.credit.masks import Mask, Masks
from adev_jax.analysis.credit.order import earlier
from adev_jax.analysis.credit.ties import UNTIED, Ties
from adev_jax.core.arrays import where_lanes
from adev_jax.core.graph import Const, Cost, Draw, Var, in_while, steps_around
from adev_jax.core.rule import Outcome
from adev_jax.core.tangents import likelihood_ratio
from adev_jax.engine.crediting import particles
from adev_jax.engine.crediting.credit import Term
from adev_jax.engine.crediting.peers import REPLICAS, SAMPLES, peers
from adev_jax.engine.crediting.spread import spread
from adev_jax.engine.crediting.weights import Totals, scaled
from adev_jax.engine.plan import Plan
from adev_jax.engine.running.ledger import Ledger, Slot
from adev_jax.engine.running.run import Run, State


class Scores:
    """The scores of a plan."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.credit, sites = plan, plan.credit, plan.sites
        self.in_order = [node for node in sites if node in self.credit.in_order]
        reached = {node for reach in self.credit.all_reaches for node in reach} - {*self.in_order}
        self.by_flow = [x for x in sites if x in reached and sites[x].outcome.score is not None]
        self.slots = plan.slots("score", self.by_flow + self.in_order)
        self.slots += plan.slots("baseline", self.by_flow)
        read = (var for term in self.credit.terms if term.bound for var in term.bound.inputs)
        self.slots += [Slot(var) for var in read if not isinstance(var, Const)]
        self.masks = self._masks()
        """The masks of those of the draws that have any."""
        self.slots += [Slot(x.var) for masks in self.masks.values() for x in masks]

    def _masks(self) -> dict[Draw, list[Mask]]:
        draws = [x for x in self.by_flow if not self.plan.sites[x].rule.pathwise]
        if not draws or not self.plan.setting.reduce_variance:
            return {}
        masks = Masks(self.plan.block, self.credit.reaches)
        return {node: found for node in draws if (found := masks.of(node))}

    def masked(self, ledger: Ledger) -> Ledger:
        """The ledger, without the scores of the draws that could not have mattered."""
        ledger = dict(ledger)
        for node, masks in self.masks.items():
            for var, closed in masks:
                key = Slot(node, "score").key
                ledger[key] = where_lanes(ledger[Slot(var).key] != closed, ledger[key], 0)
        return ledger

    def _shares(self, term: Term) -> Iterator[tuple[Draw, Ties]]:
        """The scores that a term takes from the ledger."""
        var = term.slot.place
        assert isinstance(var, Var)
        pending = lambda node: not (in_while(var) and in_while(node))
        for node, ties in term.reach.items():
            if pending(node) and node not in self.credit.in_order:
                yield node, ties
        for node in filter(pending, self.in_order):
            last = var is self.plan.block.outs[0]
            shares = [UNTIED] if last else earlier(node, var, term.reach.get(node, UNTIED))
            yield from ((node, ties) for ties in shares)

    def running(self, cost: Var) -> dict[Draw, Ties]:
        """The scores that a cost in a `while_loop` meets on its way, tied to one step of each."""
        reach, found = self.credit.reaches[cost], dict.fromkeys(self.in_order, UNTIED)
        for node in (node for node in self.by_flow if node in reach):
            steps = len(steps_around(node))
            ties = (tie for tie in reach[node] if tie.source >= steps and isinstance(tie.axis, int))
            found[node] = frozenset(tie._replace(source=tie.source - steps) for tie in ties)
        return {node: ties for node, ties in found.items() if in_while(node)}

    def pairs(self, ledger: Ledger, values: Sequence[Array]) -> list[tuple[Array, Array] | None]:
        """Each term with the score for which the other samples are its baseline, if it has one."""
        scores = Totals.of(ledger, "score", self._replicated(False))
        own = (None if x.bound else scores(x.reach, x.shape) for x in self.credit.terms)
        return [None if y is None else (x, y) for x, y in zip(values, own, strict=True)]

    def applied(
        self, ledger: Ledger, values: Sequence[Array], fitted: Sequence[Array | None] = ()
    ) -> list[Array]:
        """Each term times its ratio, less the baselines that other runs or other particles give."""
        setting = self.plan.setting
        samples = setting.independent_groups if setting.has_peers else 1
        groups = [
            (axis, size, Totals.of(ledger, "score", nodes))
            for axis, size, nodes in [
                (REPLICAS, self.plan.layout.replicas, self._replicated(True)),
                (SAMPLES, samples, self._replicated(False)),
                ("", 1, self.in_order),
            ]
        ]
        outs = []
        for term, value, own in zip_longest(self.credit.terms, values, fitted):
            out = value
            if term.bound:
                out = particles.scored(term, term.bound, value, ledger, setting)
                rest = {x: ties for x, ties in term.reach.items() if not term.has_particles(x)}
                term = term._replace(reach=rest)
            baselines, shares = [], list(self._shares(term))
            for axis, size, scores in groups:
                if (score := scores.over(shares, term.shape)) is not None:
                    out = scaled(out, ratio := likelihood_ratio(score))
                if size > 1 and (whole := scores(term.reach, term.shape)) is not None:
                    ratio = ratio if whole is score else likelihood_ratio(whole)
                    guess = peers(value, axis, size) if own is None or axis != SAMPLES else own
                    baselines.append(scaled(guess, ratio - 1))
            outs.append(out - sum(baselines) if baselines else out)
        return outs

    def _replicated(self, is_so: bool) -> list[Draw]:
        return [x for x in self.by_flow if (self.plan.sites[x].rule.replicas > 1) == is_so]

    def extras(self, ledger: Ledger, given: dict[Var, Any]) -> Iterator[Array]:
        """Zeros to add to the result, whose derivatives make explicit baselines work."""
        for node, baseline in Totals.of(ledger, "baseline", self.by_flow).entries.items():
            # The other runs supply the mean of the baseline already.
            centred = baseline - peers(baseline, SAMPLES, self.plan.setting.independent_groups)
            yield jnp.sum(centred * (1 - likelihood_ratio(ledger[Slot(node, "score").key])))
        tail, places = self.credit.answered.tail, {x.slot.place for x in self.credit.terms}
        if self.in_order and tail.result not in places:
            # The baseline guesses at the constant part of the result too.
            rest = tail({x: jnp.zeros_like(y) if x in places else y for x, y in given.items()})[0]
            scores = Totals.of(ledger, "score", self.in_order).entries.values()
            yield rest * (likelihood_ratio(jnp.asarray(sum(map(jnp.sum, scores)))) - 1)


class ScoredRun(Run):
    """A run that does the part of the scoring that cannot wait for the ledger."""

    def __init__(self, scores: Scores, slots: Collection[Slot]) -> None:
        super().__init__(scores.plan.draws, [*slots, *scores.slots])
        self.in_order = scores.credit.in_order
        self.met = {x: scores.running(x) for x in scores.plan.block.credited if in_while(x)}

    def start(self) -> State:
        scores = {node.id: Slot(node, "score") for reach in self.met.values() for node in reach}
        zeros = {i: jnp.zeros_like(self.draws.entry_type(slot)) for i, slot in scores.items()}
        return super().start()._replace(running=zeros)

    def drawn(self, node: Draw, outcome: Outcome, state: State) -> tuple[Outcome, State]:
        if node.id in state.running:
            total = state.running[node.id] + outcome.score
            state = state._replace(running=state.running | {node.id: total})
        if node in self.in_order and outcome.score is not None and outcome.baseline is not None:
            control = outcome.baseline * (1 - likelihood_ratio(outcome.score))
            outcome = outcome._replace(control=control)
        return outcome, state

    def cost(self, node: Cost, value: Array, state: State) -> Array:
        var = node.outs[0]
        met = self.met.get(var, {}).items()
        scores = [spread(state.running[draw.id], ties, var.shape) for draw, ties in met]
        return scaled(value, likelihood_ratio(sum(scores[1:], scores[0]))) if scores else value
