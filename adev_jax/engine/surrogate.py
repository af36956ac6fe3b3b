"""The function of the inputs and the noise whose derivatives estimate those of the expectation.

With `r(s) = exp(s - stop_gradient(s))`, each term `y` of the loss becomes

    w y r(s)
    - (r(s) - 1) * (the mean of w y over the other runs)
    + sum_a d shifts[a] * (w_a y_a - w y)

where `w` and `s` are the weights and scores of the draws that reach it, and `a` ranges over their
alternatives. The affine tail of the program then runs on these, and the paths are averaged.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.arrays import as_float
from adev_jax.core.graph import Const, Draw, Var, in_while, steps_around
from adev_jax.core.tangents import likelihood_ratio, tangent_times
from adev_jax.engine.branching.vectorise import total
from adev_jax.engine.crediting.credit import Term
from adev_jax.engine.crediting.peers import REPLICAS, SAMPLES, peers
from adev_jax.engine.crediting.weights import Totals, scaled
from adev_jax.engine.limits import CHUNK
from adev_jax.engine.plan import Plan
from adev_jax.engine.running.interpreter import Feed, Feeds
from adev_jax.engine.running.ledger import Ledger, Slot
from adev_jax.engine.running.run import Run


class Estimate(NamedTuple):
    """One run's estimate."""

    value: Array
    fault: Array
    aux: list[Any]
    """The other outputs of the program; empty if it branches."""


class Surrogate:
    """Evaluates a plan."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.credit, self.layout = plan, plan.credit, plan.layout
        reached = {node for reach in self.credit.all_reaches for node in reach}
        self.reached = [node for node in plan.sites if node in reached]
        self.scored = [
            node
            for node in self.reached
            if plan.sites[node].outcome.score is not None and node not in self.credit.in_order
        ]
        slots = [Slot(var) for var in self.credit.tail.inputs if not isinstance(var, Const)]
        slots += [term.slot for term in self.credit.controls]
        slots += [Slot(node, "score") for node in self.scored]
        slots += [Slot(node, "shifts") for node in self.layout.reruns]
        for field, nodes in ("weight", self.reached), ("baseline", self.scored):
            given = (node for node in nodes if getattr(plan.sites[node].outcome, field) is not None)
            slots += [Slot(node, field) for node in given]
        in_loop = {var: self._running(var) for var in plan.block.costs if in_while(var)}
        self.run = Run(plan.draws, slots, self.credit.in_order, in_loop)

    def _running(self, cost: Var) -> dict[Draw, Any]:
        """The scores in a `while_loop` that reach a cost in one, tied to one step of each."""
        reach, running = self.credit.reaches[cost], {}
        for node in (node for node in self.scored if node in reach and in_while(node)):
            steps = len(steps_around(node))
            ties = (tie for tie in reach[node] if tie.source >= steps and isinstance(tie.axis, int))
            running[node] = frozenset(tie._replace(source=tie.source - steps) for tie in ties)
        return running

    def __call__(self, inputs: Sequence[Any], noise: Any) -> Estimate:
        """Average over the paths and the replicas."""
        shared, own, keys = noise
        layout, branches = self.layout, self.layout.branches
        picks = {node: x.picks(keys.get(node.id)) for node, x in layout.reruns.items()}

        def on_path(path: Array) -> Estimate:
            def replica(own: dict[int, Any]) -> Estimate:
                feeds = {i: Feed(noise) for i, noise in (shared | own).items()}
                for node, x in branches.items():
                    choice = x.choice(path, len(steps_around(node)))
                    feeds[node.id] = Feed(feeds[node.id].noise, choice)
                return self._one_run(inputs, feeds, picks)

            if not own:
                return replica(own)
            every = jax.vmap(replica, axis_name=REPLICAS, axis_size=layout.replicas)
            value, fault, aux = every(own)
            return Estimate(value.mean(0), fault.max(0), [x[0] for x in aux])

        if not branches:
            return on_path(jnp.int32(0))
        chunk = self._chunk(1 + layout.num_reruns)
        value, fault = total(lambda path: on_path(path)[:2], layout.num_paths, chunk)
        return Estimate(value / layout.num_paths, fault, [])

    def _chunk(self, copies: int) -> int:
        runs = self.plan.setting.runs * self.layout.replicas * copies
        return CHUNK // max(runs * self.plan.size, 1)

    def _one_run(self, inputs: Sequence[Any], feeds: Feeds, picks: dict[Draw, Array]) -> Estimate:
        outs, ledger, state = self.run(self.plan.block, inputs, feeds)
        terms = self._weighted(ledger, self.credit.terms)
        credited = self._scored(ledger, terms)
        if picks:
            changes = self._reruns(inputs, feeds, picks, ledger, terms)
            credited = [x + change for x, change in zip(credited, changes, strict=True)]
        given = {var: _entry(ledger, Slot(var)) for var in self.credit.tail.inputs}
        places: list[Any] = [term.slot.place for term in self.credit.terms]
        result, cost = self.credit.tail.weighted(given, dict(zip(places, credited, strict=True)))
        result = as_float(result)
        if state.score is not None:
            result = scaled(result, likelihood_ratio(state.score))
        extras = [*self._weighted(ledger, self.credit.controls), *self._centred_baselines(ledger)]
        return Estimate(result + sum(map(jnp.sum, extras), cost), state.fault, outs[1:])

    def _weighted(self, ledger: Ledger, terms: Sequence[Term]) -> list[Array]:
        weights = Totals.of(ledger, "weight", self.reached)
        values = (self.credit.tail.weighable(as_float(_entry(ledger, t.slot))) for t in terms)
        return [scaled(x, weights(t.reach, t.shape)) for t, x in zip(terms, values, strict=True)]

    def _scored(self, ledger: Ledger, values: Sequence[Array]) -> list[Array]:
        sites, setting = self.plan.sites, self.plan.setting
        groups = {
            (REPLICAS, self.layout.replicas): [
                x for x in self.scored if sites[x].rule.replicas > 1
            ],
            (SAMPLES, setting.independent_groups if setting.has_peers else 1): [
                x for x in self.scored if sites[x].rule.replicas == 1
            ],
        }
        totals = {axis: Totals.of(ledger, "score", nodes) for axis, nodes in groups.items()}
        outs = []
        for term, value in zip(self.credit.terms, values, strict=True):
            # A cost in a `while_loop` has met the scores of such loops on its way.
            looped = in_while(term.slot.place)
            pending = {x: ties for x, ties in term.reach.items() if not (looped and in_while(x))}
            out, baselines = value, []
            for (axis, size), scores in totals.items():
                if (score := scores(pending, term.shape)) is not None:
                    out = scaled(out, ratio := likelihood_ratio(score))
                if size > 1 and (whole := scores(term.reach, term.shape)) is not None:
                    ratio = ratio if whole is score else likelihood_ratio(whole)
                    baselines.append(scaled(peers(value, axis, size), ratio - 1))
            outs.append(out - sum(baselines) if baselines else out)
        return outs

    def _centred_baselines(self, ledger: Ledger) -> list[Array]:
        """The part of each explicit baseline that the other runs do not supply already."""
        controls = []
        for node, baseline in Totals.of(ledger, "baseline", self.scored).entries.items():
            centred = baseline - peers(baseline, SAMPLES, self.plan.setting.independent_groups)
            controls.append(centred * (1 - likelihood_ratio(ledger[Slot(node, "score").key])))
        return controls

    def _reruns(
        self,
        inputs: Sequence[Any],
        feeds: Feeds,
        picks: dict[Draw, Array],
        ledger: Ledger,
        values: Sequence[Array],
    ) -> list[Array]:
        """For each term, a zero whose tangent is the correction from the alternatives."""
        terms = self.credit.terms
        inputs, values = lax.stop_gradient((inputs, values))

        def rerun(index: Array) -> list[Array]:
            changed, shifts = dict(feeds), {}
            for node, x in self.layout.reruns.items():
                choice = x.choice(picks[node], index)
                changed[node.id] = Feed(feeds[node.id].noise, choice)
                taken = choice[..., None] == jnp.arange(1, x.alternatives + 1)
                own = jnp.where(taken, ledger[Slot(node, "shifts").key], 0).sum(-1)
                shifts[node] = own * (x.total / x.count)
            others = self._weighted(self.run(self.plan.block, inputs, changed)[1], terms)
            totals, changes = Totals(shifts), []
            for term, value, other in zip(terms, values, others, strict=True):
                shift = totals(term.reach, term.shape)
                change = 0 if shift is None else tangent_times(shift, other - value)
                changes.append(jnp.asarray(change, value.dtype))
            return changes

        return total(rerun, self.layout.num_reruns, self._chunk(1))


def _entry(ledger: Ledger, slot: Slot) -> Any:
    return slot.place.value if isinstance(slot.place, Const) else ledger[slot.key]
