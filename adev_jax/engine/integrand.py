"""A program as a function of real seeds, whose integral over them is its expectation."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from adev_jax.analysis.credit.ties import UNTIED
from adev_jax.core.arrays import where_lanes
from adev_jax.core.graph import Draw, in_while, steps_around
from adev_jax.core.noise import normal_density
from adev_jax.core.site import Site
from adev_jax.engine.branching.layout import Layout
from adev_jax.engine.plan import Plan
from adev_jax.engine.running.draws import Draws
from adev_jax.engine.running.interpreter import Feed
from adev_jax.engine.running.ledger import Slot
from adev_jax.engine.running.run import Run
from adev_jax.errors import UnsupportedError


class Integrand:
    """The weighted sum, over the paths of the finite draws, of the result plus the costs."""

    def __init__(self, plan: Plan) -> None:
        self.block = plan.block
        self.sites = {node: _over_seeds(node, site) for node, site in plan.sites.items()}
        self.layout = Layout(self.sites, [dict.fromkeys(self.sites, UNTIED)])
        draws = Draws(self.sites, runs=0)
        self.seeds = draws.noise()
        self.seeded = [node for node, site in self.sites.items() if site.outcome.note is not None]
        self.weights = [Slot(node, "weight") for node in self.sites]
        notes = [Slot(node, "note") for node in self.seeded]
        self.run = Run(draws, [*self.weights, *notes, *map(Slot, self.block.costs)])

    def __call__(self, inputs: Sequence[Any], seeds: dict[int, Any]) -> tuple[Array, Array]:
        """The integrand, and the weight alone, which integrates to one."""
        count = self.layout.num_paths
        if count == 1:
            return self.on_path(inputs, seeds, jnp.int32(0))
        paths = jax.vmap(lambda path: self.on_path(inputs, seeds, path))(jnp.arange(count))
        return paths[0].sum(0), paths[1].sum(0)

    def on_path(self, inputs: Sequence[Any], seeds: dict[int, Any], path: Array) -> Any:
        """The share of one path in both."""
        choices = {
            node.id: x.choice(path, len(steps_around(node)))
            for node, x in self.layout.branches.items()
        }
        feeds = {i: Feed(seed, choices.get(i)) for i, seed in seeds.items()}
        outs, ledger, _ = self.run(self.block, inputs, feeds)
        factors = [ledger[slot.key].prod() for slot in self.weights]
        for node in self.seeded:  # A seed that is not read must still integrate to one.
            for seed in jax.tree.leaves(seeds[node.id]) if node.within or node.live else ():
                reached = ledger[Slot(node, "note").key]
                factors.append(
                    where_lanes(reached, jnp.ones_like(seed), normal_density(seed)).prod()
                )
        weight = jnp.asarray(math.prod(factors) / self.layout.num_paths)
        loss = sum((ledger[Slot(cost).key].sum() for cost in self.block.costs), outs[0])
        return weight * loss, weight


def _over_seeds(node: Draw, site: Site) -> Site:
    try:
        if in_while(node):
            raise UnsupportedError("A draw in a `while_loop` takes any number of seeds.")
        return site.with_rule(site.rule.integrand())
    except UnsupportedError as error:
        message = str(error)
        if "\n  at " not in message:
            message = node.source.explain(f"There is no witness. {message} Try `diagnose`.")
        raise UnsupportedError(message) from None
