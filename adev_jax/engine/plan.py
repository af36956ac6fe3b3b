"""Everything that is decided about a program before it runs."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from adev_jax.analysis.smoothness.jumps import Smoothness
from adev_jax.analysis.smoothness.kinks import Kinks
from adev_jax.analysis.stops.holds import Holds
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Block, Draw, in_while, steps_around
from adev_jax.core.noise import KEY, repeated
from adev_jax.core.rule import Cause, Setting, Usage
from adev_jax.core.site import Site
from adev_jax.engine.branching.choices import Coupling
from adev_jax.engine.branching.layout import Layout
from adev_jax.engine.crediting.credit import Credit
from adev_jax.engine.limits import CHUNK
from adev_jax.engine.running.draws import Draws
from adev_jax.engine.running.ledger import Slot


class Plan:
    """How to estimate the first output of a block, plus its costs."""

    def __init__(self, block: Block, setting: Setting) -> None:
        self.block, self.setting = block, setting
        self.sites = configured(block, setting)
        self.reasons: dict[Draw, str] = {}
        """Why each undecided draw got its strategy."""
        if any(site.rule.undecided for site in self.sites.values()):
            self._decide()
        self._hold()
        self.causes = causes(block, self.sites, block.credited, setting.strict)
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

    @property
    def depends_on_order(self) -> bool:
        """Whether second derivatives may need another plan."""
        chosen = (self.sites[node].rule for node in self.reasons)
        rules = (site.rule for site in self.sites.values())
        return any(x.pathwise or x.first_order for x in chosen) or any(
            x.vanishes or x.depends_on_order for x in rules
        )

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

    def slots(self, field: str, nodes: Iterable[Draw]) -> list[Slot]:
        """The slots of a field, for those of these draws whose outcomes have it."""
        given = (node for node in nodes if getattr(self.sites[node].outcome, field) is not None)
        return [Slot(node, field) for node in given]

    def chunk(self, copies: int) -> int:
        """How many paths or reruns fit in memory at once, if each is this many passes."""
        return CHUNK // max(self.setting.runs * self.layout.replicas * copies * self.size, 1)

    def _hold(self) -> None:
        """Drop the score of each pathwise draw that `stop_gradient` holds wholly fixed."""
        if any(site.rule.scored_leaves() for site in self.sites.values()):
            moving = [var for var in self.block.ins if is_inexact(var)]
            held = Holds(self.block, self.sites, moving).held
            for node, site in self.sites.items():
                if node in held:
                    self.sites[node] = site.with_rule(site.rule.held())

    def _decide(self) -> None:
        undecided = [node for node, site in self.sites.items() if site.rule.undecided]
        moving = [var for var in self.block.ins if is_inexact(var)]
        smoothness = Smoothness(self.block, self.sites, moving)
        jumps = smoothness.jumps(self.block.credited)
        kinks = Kinks(self.block, self.sites, [moving] * 2) if self.setting.order > 1 else None
        stops = Holds(self.block, self.sites, moving).stops
        stopped = {x for stop in stops if stop.node.source.author.package for x in stop.live}
        terms = Credit(self.block, self.sites, self.setting).all_reaches
        layout = Layout(self.sites, terms)
        for node in undecided:
            site = self.sites[node]
            rough = smoothness.cause(node, jumps) or smoothness.own_jumps(node)
            usage = Usage(
                self.setting,
                moves=smoothness.is_moving(node),
                smooth=not rough and not (kinks and kinks.cause(node)),
                stopped=node in stopped,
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
