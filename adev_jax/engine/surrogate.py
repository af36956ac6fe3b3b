"""The function of the inputs and the noise whose derivatives estimate those of the expectation.

With `r(s) = exp(s - stop_gradient(s))`, each term `y` of the loss becomes

    w y r(s)
    - (r(s) - 1) * (the mean of w y over the other runs)
    + sum_a d shifts[a] * (w_a y_a - w y)
    + sum_t d mass[t] * (w y just below t - w y just above t)

where `w` and `s` are the weights and scores of the draws that reach it, `a` ranges over their
alternatives, and `t` over their thresholds. The affine tail of the program then runs on these, and
the paths are averaged. The particles of a `logsumexp` are each other's baselines, in place of the
other runs.
"""

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from adev_jax.core.arrays import as_float
from adev_jax.core.graph import Const, Draw, Var, steps_around
from adev_jax.engine.branching.alternatives import alternatives
from adev_jax.engine.branching.vanishing import Vanishing
from adev_jax.engine.branching.vectorise import mean_over, total
from adev_jax.engine.crediting import fitting
from adev_jax.engine.crediting.credit import Part
from adev_jax.engine.crediting.peers import REPLICAS
from adev_jax.engine.crediting.scores import ScoredRun, Scores
from adev_jax.engine.crediting.weights import weighted
from adev_jax.engine.plan import Plan
from adev_jax.engine.running.interpreter import Feed
from adev_jax.engine.running.ledger import Ledger, Slot, entry
from adev_jax.engine.running.replay import Replay
from adev_jax.engine.thresholds.reruns import Reruns
from adev_jax.engine.thresholds.watching import POISON, WatchingRun, key_of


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
        self.scores, sites = Scores(plan), plan.sites
        inputs = self.credit.answered.tail.inputs + self.credit.unanswered.tail.inputs
        reached = {node for reach in self.credit.all_reaches for node in reach}
        slots = [Slot(var) for var in inputs if not isinstance(var, Const)]
        slots += [term.slot for term in self.credit.controls]
        slots += [Slot(node, "shifts") for node in self.layout.reruns]
        slots += plan.slots("weight", (node for node in sites if node in reached))
        self.run = ScoredRun(self.scores, slots)
        self.first = WatchingRun(self.scores, slots)
        self.reruns = [Reruns(self.scores, slots, x) for x in self.first.sharings]
        self.vanishing = [node for node in self.layout.branches if sites[node].rule.vanishes]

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
                return self._one_run(Replay(self.run, self.plan.block, inputs, feeds), picks)

            if not own:
                return replica(own)
            value, fault, aux = mean_over(replica, own, layout.replicas, REPLICAS)
            return Estimate(value, fault, [x[0] for x in aux])

        if not branches:
            return on_path(jnp.int32(0))
        chunk = self.plan.chunk(1 + layout.num_reruns + self.plan.thresholds.num_reruns)
        paths = layout.num_paths
        value, fault = total(lambda path: on_path(path)[:2], paths, chunk, 1 / paths)
        return Estimate(value, fault, [])

    def _one_run(self, replay: Replay, picks: dict[Draw, Array]) -> Estimate:
        plan, (answered, unanswered) = self.plan, (self.credit.answered, self.credit.unanswered)
        vanishing = Vanishing(plan, self.vanishing, replay) if self.vanishing else None
        replay = vanishing.replay if vanishing else replay
        outs, ledger, state = self.first(plan.block, replay.inputs, replay.feeds)
        ledger, corrections, extras = self.scores.masked(ledger), [], []
        if vanishing:
            ledger, changes = vanishing.settled(ledger)
            corrections.append(changes)
        values = weighted(ledger, *answered)
        if picks:
            corrections.append(alternatives(plan, replay, picks, ledger, values))
        for i, reruns in enumerate(self.reruns):
            changes, change = reruns(replay, ledger, state.running[key_of(i)])
            corrections.append(changes)
            extras.append(change)
        values = self.scores.applied(ledger, values, self._baselines(replay))
        for changes in corrections:
            values = list(map(operator.add, values, changes))
        value = _combined(answered, ledger, values)
        extras += [state.running[POISON]] if POISON in state.running else []
        extras = [x.astype(value.dtype) for x in extras]
        extras += map(jnp.sum, weighted(ledger, answered.tail, self.credit.controls))
        extras += self.scores.extras(ledger, _given(answered, ledger))
        if unanswered.tail.costs:
            extras.append(_combined(unanswered, ledger, weighted(ledger, *unanswered, fixed=True)))
        return Estimate(sum(extras, value), state.fault, outs[1:])

    def _baselines(self, replay: Replay) -> list[Array | None]:
        if not fitting.is_small(self.plan):
            return []

        def run(inputs: list[Any]) -> Any:
            ledger = self.scores.masked(self.run(self.plan.block, inputs, replay.feeds)[1])
            return self.scores.pairs(ledger, weighted(ledger, *self.credit.answered))

        return fitting.fitted(self.plan, replay.inputs, run)


def _given(part: Part, ledger: Ledger) -> dict[Var, Any]:
    return {var: entry(ledger, Slot(var)) for var in part.tail.inputs}


def _combined(part: Part, ledger: Ledger, values: Sequence[Array]) -> Array:
    """The result plus the costs of a part of the loss, with these values for its terms."""
    places: list[Any] = [term.slot.place for term in part.terms]
    result, cost = part.tail.weighted(_given(part, ledger), dict(zip(places, values, strict=True)))
    return as_float(result) + cost
