"""Shows how each draw of a program is differentiated."""

import os
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, Unpack

from adev_jax.analysis.catalogue import COMPARISONS
from adev_jax.analysis.credit.ties import NOW, Ties
from adev_jax.core.graph import Draw, Node, in_while, steps_around
from adev_jax.core.rule import Setting
from adev_jax.engine.plan import Plan
from adev_jax.engine.pricing import price
from adev_jax.engine.thresholds.pools import Pool
from adev_jax.estimators.expect import Planned
from adev_jax.strategies.held import Held
from adev_jax.tools.check import checked_plan
from adev_jax.tools.table import Table
from adev_jax.transforms.arguments import Arguments
from adev_jax.transforms.options import Keywords, Options

_COLUMNS = "line", "distribution", "shape", "strategy", "costs credited", "runs"


def explain(loss: Callable[..., Any], theta: Any, *args: Any, **options: Unpack[Keywords]) -> Table:
    """A printable table of the draws of a program, as `grad_estimate(loss, **options)` makes them.

    Each row gives the line, the distribution, the shape, the strategy, the costs that the draw is
    credited with, and the runs of the program that it takes. Notes give the reason for each choice
    of `sample`, and each threshold with its pivot and its reruns. The draws of an inner `Estimator`
    are indented. The heading predicts the cost of a sample by counting arithmetic, which shows a
    cliff but is no timing.
    """
    chosen = Options.of(options)
    arguments = Arguments(theta, args, {})
    plan, _ = checked_plan(
        loss, arguments, chosen.setting(chosen.chunk, Setting(differentiates=True)), chosen.has_aux
    )
    runs, draws = plan.num_runs, list(_draws(plan))
    cost = f"{float(f'{price(plan):.2g}'):,g}"
    heading = (
        f"{_count(len(draws), 'draw')}; each sample takes {_count(runs, 'run')} of the program. "
        f"Its gradient is predicted to cost about {cost} times one plain run."
    )
    notes = [
        f"{_line(node)}: `sample` chose `{owner.sites[node].rule.name}`: {owner.reasons[node]}."
        for owner, node, _ in draws
        if node in owner.reasons
    ]
    notes += [f"{_line(x)}: {owner.merged[x]}." for owner, x, _ in draws if x in owner.merged]
    plans = dict.fromkeys(owner for owner, _, _ in draws)
    notes += [note for owner in plans for note in _thresholds(owner)]
    return Table(heading, _COLUMNS, [_row(*draw) for draw in draws], notes)


def _draws(plan: Plan, depth: int = 0) -> Iterator[tuple[Plan, Draw, int]]:
    for node, site in plan.sites.items():
        if not site.rule.choices:
            yield plan, node, depth
        if isinstance(site.rule, Planned):
            yield from _draws(site.rule.plan, depth + 1)


def _row(plan: Plan, node: Draw, depth: int) -> list[str]:
    site, layout = plan.sites[node], plan.layout
    steps = [f"{n} steps" for n in steps_around(node)] + ["a while_loop"] * in_while(node)
    runs = site.rule.replicas
    if branches := layout.branches.get(node):
        runs = branches.radix**branches.coupling.count
    if reruns := layout.reruns.get(node):
        runs = 1 + reruns.count
    runs += sum(x.num_reruns for x in plan.thresholds.pools if x.likely and node in x.digits)
    shape = " in ".join([str(site.shape), *reversed(steps)])
    strategy = "  " * depth + site.rule.name
    return [
        _line(node),
        site.rule.subject or "-",
        shape,
        strategy,
        _credited(plan, node),
        str(runs),
    ]


def _credited(plan: Plan, node: Draw) -> str:
    credit, site = plan.credit, plan.sites[node]
    if not site.weighted and node not in plan.jumps.pivots:
        return "by its tangent" if site.rule.pathwise else "-"
    if node in credit.in_order:
        return "all that follows"
    steps = len(steps_around(node))
    vimco = lambda term: ", each particle against the others" * term.has_particles(node)
    ways = Counter(_way(x.reach[node], steps) + vimco(x) for x in credit.terms if node in x.reach)
    parts = [f"{_count(n, 'term')}{way}" for way, n in ways.items()]
    return f"{'; '.join(parts) or 'none'} (of {len(credit.terms)})"


def _thresholds(plan: Plan) -> Iterator[str]:
    for pool in (pool for pool in plan.thresholds.pools if pool.likely):
        for op, pivot in dict.fromkeys((x.boundary.node, x.pivot) for x in pool.crossings):
            name = op.params.get("name", op.name)
            kind = "a comparison" if name in COMPARISONS else f"`{name}`"
            yield f"{_line(op)}: {kind} pivots on the draw at {_line(pivot)}; {_reruns(pool)}."
    for node in (node for node, site in plan.sites.items() if isinstance(site.rule, Held)):
        yield f"{_line(node)}: `sample` scores the value that is compared, which then cannot move."


def _reruns(pool: Pool) -> str:
    text = f"{_count(pool.num_reruns, 'rerun')} for {_count(pool.count, 'root')}"
    if not pool.takes_all:
        text += f", picked by weight from {'all steps' if pool.region else f'{pool.total:,}'}"
    return text + f", in each of {pool.groups:,} groups at once" * (pool.groups > 1)


def _way(ties: Ties, steps: int) -> str:
    text = ""
    if axes := sorted({tie.source - steps for tie in ties if tie.source >= steps}):
        text += f" along ax{'e' if axes[1:] else 'i'}s {', '.join(map(str, axes))}"
    if lags := {tie.lags for tie in ties if tie.source < steps}:
        text += " of its step" if lags == {NOW} else " from its step on"
    return text


def _line(node: Node) -> str:
    return f"{os.path.basename(node.source.line.file)}:{node.source.line.line}"


def _count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"
