"""Predicts what one sample of a gradient costs, as a multiple of one plain run."""

from collections.abc import Collection

from adev_jax.analysis.spreading import Tangents
from adev_jax.analysis.work import work
from adev_jax.core.graph import Draw, Node
from adev_jax.engine.plan import Plan

_BACKWARD = 2
"""The work of the derivative of a step, relative to the step."""


def price(plan: Plan) -> float:
    """Only what comes after a draw is repeated for its paths, its replicas and its reruns."""
    block, layout, reaches = plan.block, plan.layout, plan.credit.reaches
    moves = Tangents(block, plan.sites, plan.setting.moving(block.ins))
    repeated = [x for x, site in plan.sites.items() if site.rule.replicas > 1]

    def times(node: Node) -> float:
        def after(draws: Collection[Draw]) -> bool:
            return any(not reaches[var].keys().isdisjoint(draws) for var in node.outs)

        passes = 1 + _BACKWARD * any(moves[var] for var in node.ins)
        passes += layout.num_reruns * after(layout.reruns)
        passes += plan.thresholds.num_reruns * after(plan.jumps.pivots)
        paths = layout.num_paths if after(branching) else 1
        return passes * paths * (layout.replicas if after(repeated) else 1)

    branching = list(layout.branches)
    return work(block, times) / max(work(plan.written.block), 1)
