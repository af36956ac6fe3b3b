"""Merges the paths of each chain that has too many to run, the innermost first."""

import math
from collections.abc import Callable, Iterator, Mapping

from adev_jax.analysis.chains.factoring import Factoring
from adev_jax.analysis.chains.model import Model, many
from adev_jax.analysis.chains.obstacles import Obstacle
from adev_jax.core.graph import Block, Draw, Scan
from adev_jax.core.site import Site
from adev_jax.engine.branching.choices import Coupling
from adev_jax.engine.branching.layout import Layout
from adev_jax.engine.chains.fitness import is_cheap, model_of
from adev_jax.engine.chains.merging import Merger
from adev_jax.engine.crediting.credit import Credit
from adev_jax.engine.limits import CHEAP_CASES, FEW_PATHS, MAX_PATHS, MAX_STATES
from adev_jax.engine.thresholds.jumps import Jumps
from adev_jax.errors import UnsupportedError

_INSTEAD = (
    "Or use `sample`, `reinforce` or `leave_one_out`, whose cost does not grow. For a marginal "
    "likelihood, use `smc_log_evidence`."
)


class Merged:
    """A program with its chains merged. Its jumps are still judged as it is written."""

    def __init__(self, jumps: Jumps) -> None:
        self.block, self.sites, self.setting = jumps.block, dict(jumps.sites), jumps.setting
        self.written = {node: node for node in self.sites}
        """For each draw that is left, the draw as it is written."""
        self.summed = dict[Draw, Site]()
        """The site of each draw, as it is written, that is summed out."""
        self.reasons: dict[Draw, str] = {}
        self._thresholds = {x.source for x, end in jumps.objections.items() if not end}
        self._lasts: list[Draw] = []
        tried = set()
        while self.setting.crosses and (
            left := [x for x in _chains(self.block) if x.source not in tried]
        ):
            tried.add(left[0].source)
            if model := self._choose(left[0]):
                self._merge(model)
        for node in self._lasts:
            self._sum_if_cheap(node)

    def _choose(self, scan: Scan) -> Model | None:
        rules = {x: rule for x in scan.body.draws if (rule := self.sites[x].rule.summed())}
        if not rules:
            return None
        terms = Credit(self.block, self.sites, self.setting).all_reaches
        count = lambda x: Coupling.of(x, self.sites[x], terms).count
        bits = {x: count(x) * math.log2(rule.branches) for x, rule in rules.items()}
        named = {x: n for x, n in bits.items() if not self.sites[x].rule.undecided}
        must, may = (sum(x.values()) > math.log2(FEW_PATHS) for x in (named, bits))
        if not must and not (may and self.setting.reduce_variance):
            return None
        factored, limit = Factoring(self.block), MAX_STATES if must else CHEAP_CASES
        sites = {new: self.sites[old] for old, new in factored.draws.items()}
        scan = next(x for x in _chains(factored.block) if x.source is scan.source)
        try:
            model = model_of(factored.block, sites, scan, self._thresholds, limit)
        except Obstacle as obstacle:
            if max(named.values(), default=0) > math.log2(MAX_PATHS):
                raise self._refusal(max(named, key=named.__getitem__), count, obstacle) from None
            return None
        saves = model.bits(x.var for x in model.states[scan]) < scan.length * model.bits(
            model.draws
        )
        if not saves or not (must or is_cheap(model, self.setting.runs)):
            return None
        self._follow(factored.block, factored.draws)
        return model

    def _follow(self, block: Block, new: Mapping[Draw, Draw]) -> None:
        """Go over to a rewritten program, which has these copies of some of the draws."""
        self.block = block
        self.sites = {x: x.site for x in block.draws} | {new[x]: self.sites[x] for x in new}
        self.written = {new[x]: old for x, old in self.written.items() if x in new}
        self.reasons = {new[x]: why for x, why in self.reasons.items() if x in new}
        self._lasts = [new[x] for x in self._lasts if x in new]

    def _refusal(self, node: Draw, count: Callable[[Draw], int], obstacle: Obstacle) -> Exception:
        paths = f"{self.sites[node].rule.branches}**{count(node)} joint paths"
        problem = node.source.explain(f"`enum` has {paths}, over the limit of {MAX_PATHS:,},")
        return UnsupportedError(f"{problem}\nand they do not merge. {obstacle}\n{_INSTEAD}")

    def _merge(self, model: Model) -> None:
        assert model.chain
        rules = [self.sites[x].rule for x in model.draws]
        like = next((x for x in rules if x.undecided), rules[0])
        merger = Merger(self.block, model, like)
        for node in (x for x in model.draws if x in self.written):
            site = self.sites[node]
            self.summed[self.written[node]] = site.with_rule(site.rule.summed() or site.rule)
        self._follow(merger.block, merger.draws)
        self._lasts += filter(None, [merger.last])
        states = many(model.bits(x.var for x in model.states[model.chain]))
        why = (
            f"the paths of its {model.chain.length:,} steps merge, with at most {states} to a step"
        )
        self.reasons |= dict.fromkeys(merger.stand_ins, why)

    def _sum_if_cheap(self, node: Draw) -> None:
        """Sum over the last state of a chain, if no draw comes of it and its lanes do not meet."""
        site, credit = self.sites[node], Credit(self.block, self.sites, self.setting)
        exact, terms = site.rule.summed(), credit.all_reaches
        leads_on = any(node in credit.reaches.parameters(x) for x in self.sites)
        if exact and site.rule.undecided and not leads_on:
            fits = Layout(self.sites, terms).num_paths * exact.branches <= MAX_STATES
            if fits and Coupling.of(node, site, terms).count == 1:
                self.sites[node] = site.with_rule(exact)


def _chains(block: Block) -> Iterator[Scan]:
    """The scans that draw, each after those inside it."""
    for node in block.nodes:
        for inner in node.blocks:
            yield from _chains(inner)
        if isinstance(node, Scan) and node.length > 1 and node.body.draws:
            yield node
