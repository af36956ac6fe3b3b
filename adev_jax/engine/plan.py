"""Everything that is decided about a program before it runs."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

from adev_jax.core.graph import Block, Draw, in_while, steps_around
from adev_jax.core.noise import KEY, repeated
from adev_jax.core.rule import Cause, Setting
from adev_jax.core.site import Site
from adev_jax.engine.branching.layout import Layout
from adev_jax.engine.chains.merged import Merged
from adev_jax.engine.crediting.credit import Credit
from adev_jax.engine.deciding import decide, drop_held_scores
from adev_jax.engine.limits import CHUNK
from adev_jax.engine.running.draws import Draws
from adev_jax.engine.running.ledger import Slot
from adev_jax.engine.thresholds.arranging import Thresholds
from adev_jax.engine.thresholds.jumps import Jumps
from adev_jax.engine.thresholds.remedies import remedied


class Plan:
    """How to estimate the first output of a block, plus its costs."""

    def __init__(self, block: Block, setting: Setting) -> None:
        choices = tuple(x for node in block.draws for x in node.site.rule.choices)
        setting = replace(setting, choices=setting.choices + choices) if choices else setting
        jumps = remedied(block, lambda x: Jumps(x, configured(x, setting), setting))
        merged = Merged(jumps)
        self.block, self.setting, self.sites = merged.block, setting, merged.sites
        self.merged = merged.reasons
        """For each draw that stands for one in a chain, how that was summed out."""
        self.reasons: dict[Draw, str] = {}
        """Why each undecided draw got its strategy."""
        if any(site.rule.undecided for site in self.sites.values()):
            self.reasons = decide(self.block, self.sites, setting, jumps, merged.written)
        sites = jumps.sites | merged.summed | {y: self.sites[x] for x, y in merged.written.items()}
        drop_held_scores(jumps.block, sites)
        self.sites |= {x: sites[y] for x, y in merged.written.items()}
        if any(site is not jumps.sites[node] for node, site in sites.items()):
            jumps = Jumps(jumps.block, sites, setting, jumps)
        self.written = jumps
        """The jumps of the program before its chains are merged. The guards read these."""
        self.jumps = Jumps(self.block, self.sites, setting) if self.merged else jumps
        self.causes = [x or y for x, y in zip(jumps.causes(), self.jumps.causes(), strict=True)]
        """For each input, why it cannot be differentiated, if it cannot."""
        self.served = jumps.served_anywhere

    @cached_property
    def credit(self) -> Credit:
        """The terms of the loss, and the draws that reach each."""
        return Credit(self.block, self.sites, self.setting, self.jumps.pivots)

    @cached_property
    def thresholds(self) -> Thresholds:
        """The thresholds that have terms, and how they share their reruns."""
        return Thresholds(self.jumps, self.credit.terms)

    @property
    def num_runs(self) -> int:
        """How many runs of the program one sample takes."""
        layout = self.layout
        return layout.num_runs + layout.num_paths * layout.replicas * self.thresholds.num_reruns

    @cached_property
    def layout(self) -> Layout:
        """The paths, reruns and replicas."""
        return Layout(self.sites, self.credit.all_reaches)

    @cached_property
    def draws(self) -> Draws:
        """The noise and the faults of the draws."""
        faults = list(self.thresholds.faults.values())
        return Draws(self.sites, self.setting.runs * self.layout.replicas, faults)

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
        free = (x.site.rule.may_pivot or x.site.rule.gives_keys for x in self.sites)
        crosses = self.setting.crosses and any(free)
        return (
            crosses
            or any(x.pathwise or x.first_order for x in chosen)
            or any(x.vanishes or x.depends_on_order for x in rules)
        )

    def noise(self) -> Any:
        """The noise of one run: that of the draws, of the replicas, and of picking reruns."""
        shared, own = self.draws.noise(), {}
        for node, site in self.sites.items():
            if min(site.rule.replicas, self.layout.replicas) > 1:
                own[node.id] = repeated(shared.pop(node.id), (self.layout.replicas,))
        picks = {node.id: KEY for node, x in self.layout.reruns.items() if x.count < x.total}
        return shared | self.thresholds.noise(), own, picks

    def slots(self, field: str, nodes: Iterable[Draw]) -> list[Slot]:
        """The slots of a field, for those of these draws whose outcomes have it."""
        given = (node for node in nodes if getattr(self.sites[node].outcome, field) is not None)
        return [Slot(node, field) for node in given]

    def chunk(self, copies: int) -> int:
        """How many paths or reruns fit in memory at once, if each is this many passes."""
        passes = self.setting.runs * self.layout.replicas * copies
        return CHUNK // max(passes * self.block.size, 1)


def configured(block: Block, setting: Setting) -> dict[Draw, Site]:
    """The site of each draw, fitted to the setting that it runs in."""
    sites = {}
    for node in block.draws:
        site = node.site
        local = replace(setting, runs=setting.runs * math.prod(steps_around(node) + site.lanes))
        if in_while(node):  # The runs are not in step there.
            local = replace(local, independent_groups=1)
        rule = site.rule
        if rule.undecided and setting.choices and setting.order == 1:
            rule = dict(setting.choices).get(place_of(node), lambda x: x)(rule)
        rule = rule.configure(local)
        sites[node] = site if rule is site.rule else site.with_rule(rule)
    return sites


def place_of(node: Draw) -> Hashable:
    """What tells the draws apart that can have choices of their own: the line and the family."""
    return node.source.line, node.site.rule.subject
