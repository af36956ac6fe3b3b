"""Everything that is decided about a program before it runs."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from adev_jax.analysis.smoothness.jumps import Smoothness
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Block, Draw, in_while, steps_around
from adev_jax.core.noise import KEY, repeated
from adev_jax.core.rule import Cause, Setting, Usage
from adev_jax.core.site import Site
from adev_jax.engine.branching.choices import Coupling
from adev_jax.engine.branching.layout import Layout
from adev_jax.engine.crediting.credit import Credit
from adev_jax.engine.running.draws import Draws


class Plan:
    """How to estimate the first output of a block, plus its costs."""

    def __init__(self, block: Block, setting: Setting) -> None:
        self.block, self.setting = block, setting
        self.sites = configured(block, setting)
        self.reasons: dict[Draw, str] = {}
        """Why each undecided draw got its strategy."""
        if any(site.rule.undecided for site in self.sites.values()):
            self._decide()
        self.causes = causes(block, self.sites, [block.outs[0], *block.costs], setting.strict)
        """For each input, why it cannot be differentiated, if it cannot."""

    @cached_property
    def credit(self) -> Credit:
        """The terms of the loss, and the draws that reach each."""
        return Credit(self.block, self.sites, self.setting)

    @cached_property
    def layout(self) -> Layout:
        """The paths, reruns and replicas."""
        return Layout(self.sites, self.credit.all_reaches)

    @cached_property
    def draws(self) -> Draws:
        """The noise and the faults of the draws."""
        return Draws(self.sites, self.setting.runs * self.layout.replicas)

    @property
    def uses_peers(self) -> bool:
        """Whether a run looks at the other runs, for a baseline."""
        sites = self.sites.values()
        scores = (x.outcome.score is not None or x.rule.uses_peers for x in sites)
        return self.setting.has_peers and any(scores)

    @property
    def first_order(self) -> Cause | None:
        """The first draw that serves first derivatives alone."""
        for node, site in self.sites.items():
            if site.rule.first_order:
                return Cause(f"`{site.rule.name}`", source=node.source)
        return None

    def noise(self) -> Any:
        """The noise of one run: that of the draws, of the replicas, and of picking reruns."""
        shared, own = self.draws.noise(), {}
        for node, site in self.sites.items():
            if min(site.rule.replicas, self.layout.replicas) > 1:
                own[node.id] = repeated(shared.pop(node.id), (self.layout.replicas,))
        picks = {node.id: KEY for node, x in self.layout.reruns.items() if x.count < x.total}
        return shared, own, picks

    @cached_property
    def size(self) -> int:
        """How many array elements one pass through the program fills."""
        outs = (var for node in self.block.walk() for var in node.outs)
        return sum(math.prod(steps_around(var)) * var.size for var in outs)

    def _decide(self) -> None:
        undecided = [node for node, site in self.sites.items() if site.rule.undecided]
        moving = [var for var in self.block.ins if is_inexact(var)]
        smoothness = Smoothness(self.block, self.sites, moving)
        jumps = smoothness.jumps([self.block.outs[0], *self.block.costs])
        credit = Credit(self.block, self.sites, self.setting)
        terms = credit.all_reaches
        layout = Layout(self.sites, terms)
        for node in undecided:
            site = self.sites[node]
            usage = Usage(
                self.setting,
                moves=smoothness.is_moving(node),
                smooth=not smoothness.cause(node, jumps) and not smoothness.own_jumps(node),
                coupled=None if in_while(node) else Coupling.of(node, site, terms).count,
                coupled_steps=Coupling.of(node, site, terms, jointly=True).count,
                paths=layout.num_paths,
                reruns=layout.num_reruns,
            )
            rule, self.reasons[node] = site.rule.decide(usage)
            self.sites[node] = site.with_rule(rule)
            layout.add(node, self.sites[node])


def configured(block: Block, setting: Setting) -> dict[Draw, Site]:
    """The site of each draw, fitted to the setting that it runs in."""
    sites = {}
    for node in block.draws:
        site = node.site
        local = replace(setting, runs=setting.runs * math.prod(steps_around(node) + site.lanes))
        if in_while(node):  # The runs are not in step there.
            local = replace(local, independent_groups=1)
        rule = site.rule.configure(local)
        sites[node] = site if rule is site.rule else site.with_rule(rule)
    return sites


def causes(
    block: Block, sites: Mapping[Draw, Site], outputs: Any, strict: bool = False
) -> list[Cause | None]:
    """For each input, why the outputs cannot be differentiated with respect to it.

    To a strict check, a jump in any pathwise draw is a reason for every input.
    """
    smoothness = Smoothness(block, sites, [var for var in block.ins if is_inexact(var)], strict)
    jumps = smoothness.jumps(outputs)
    found = [smoothness.cause(var, jumps) for var in block.ins]
    if strict:
        anywhere = next(filter(None, (smoothness.cause(node, jumps) for node in sites)), None)
        return [cause or anywhere for cause in found]
    return found
