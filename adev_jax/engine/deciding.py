"""Chooses the strategy of each `sample`."""

import math
from collections.abc import Mapping, Sequence

from adev_jax.analysis.credit.reach import Reach
from adev_jax.analysis.spreading import Tangents
from adev_jax.analysis.stops.adjoints import ahead_of_an_adjoint
from adev_jax.analysis.stops.holds import Holds
from adev_jax.analysis.work import Aftermath
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Block, Draw, in_while, steps_around
from adev_jax.core.rule import Setting, Usage
from adev_jax.core.site import Site
from adev_jax.engine.branching.choices import Coupling
from adev_jax.engine.branching.layout import Layout
from adev_jax.engine.crediting.credit import Credit
from adev_jax.engine.thresholds.jumps import Jumps

_LONG = 64
"""More random elements than this make a long simulation."""


def decide(
    block: Block,
    sites: dict[Draw, Site],
    setting: Setting,
    jumps: Jumps,
    written: Mapping[Draw, Draw],
) -> dict[Draw, str]:
    """Replace each undecided site, and give the reason for each choice.

    `jumps` are those of the program as it is written, in which `written` finds each draw but the
    last state of a chain.
    """
    stops = Holds(jumps.block, jumps.sites, jumps.inputs).stops
    stopped = {x for stop in stops if stop.node.source.author.package for x in stop.live}
    # A score would see through a `stop_gradient`, so with one the path is kept where it is exact.
    adjoined = ahead_of_an_adjoint(jumps.block, jumps.sites, setting.forward and not stops)
    stopped |= {
        x for x in adjoined if jumps.smoothness.is_moving(x) and not jumps.moves_its_ends(x)
    }
    credit = Credit(block, sites, setting)
    terms = credit.all_reaches
    layout, reasons, after = Layout(sites, terms), {}, Aftermath(block, sites, credit.reaches)
    moving = setting.moving(block.ins) if setting.differentiates else block.ins
    tangents = Tangents(block, sites, moving)
    has_a_tangent = lambda node: any(tangents[var] for var in node.ins)
    rivals = [x for x in sites if sites[x].rule.undecided and sites[x].rule.discrete]
    last = max((x.id for x in rivals if has_a_tangent(x)), default=0)
    for node, site in [(node, site) for node, site in sites.items() if site.rule.undecided]:
        own = written.get(node)
        usage = Usage(
            setting,
            moves=not own or jumps.smoothness.is_moving(own),
            smooth=not (own and jumps.needs_a_score(own)),
            crosses=own in jumps.pivots,
            stopped=own in stopped,
            coupled=None if in_while(node) else Coupling.of(node, site, terms).count,
            coupled_steps=Coupling.of(node, site, terms, jointly=True).count,
            paths=layout.num_paths,
            reruns=layout.num_reruns,
            has_a_tangent=has_a_tangent(node),
            is_last=node.id >= last,
            share=after.share(node),
            before_noise=after.noise(node) > _LONG,
            at_the_end=_counts_at_the_end(node, site, terms),
            in_bounds=[x.has_particles(node) for x in credit.terms if node in x.reach],
        )
        rule, reasons[node] = site.rule.decide(usage)
        sites[node] = site.with_rule(rule)
        layout.add(node, sites[node])
    return reasons


def _counts_at_the_end(node: Draw, site: Site, terms: Sequence[Reach]) -> bool:
    steps = steps_around(node)
    is_timed = any(x.source < len(steps) for reach in terms for x in reach.get(node, ()))
    return bool(steps) and not is_timed and Coupling.of(node, site, terms).count == math.prod(steps)


def drop_held_scores(block: Block, sites: dict[Draw, Site]) -> None:
    """Drop the score of each pathwise draw that `stop_gradient` holds wholly fixed."""
    if any(site.rule.scored_leaves() for site in sites.values()):
        held = Holds(block, sites, [var for var in block.ins if is_inexact(var)]).held
        sites.update(
            {x: site.with_rule(site.rule.held()) for x, site in sites.items() if x in held}
        )
