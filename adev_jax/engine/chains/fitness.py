"""Whether the paths of a scan can be merged, and whether that is cheap."""

import math
from collections.abc import Collection, Mapping

from adev_jax.analysis.chains.model import Model, many
from adev_jax.analysis.chains.obstacles import Obstacle
from adev_jax.core.graph import Block, Cost, Draw, Op, Scan, Var, in_while, predicates, reachable
from adev_jax.core.site import Site
from adev_jax.core.source import Source
from adev_jax.engine.limits import CHEAP_CASES, CHEAP_ENTRIES, CHEAP_NOISY_CASES, MAX_CASES

_OTHER = (
    "This draw is in the loop or reads its steps, and cannot be summed. Give it a finite support "
    "and make it in the loop with `enum` or `sample`, or else make it before or after the loop."
)
_UNCREDITED = "A cost with `credit=False` is in the loop, or reads its steps."
_WITH_THE_END = (
    "This reads both the last state of the loop and its steps, or takes them into another loop or "
    "a branch. Compute it inside the loop, one step at a time."
)
_THRESHOLD = "This threshold moves with a continuous draw. Make the comparison before the loop."


def model_of(
    program: Block,
    sites: Mapping[Draw, Site],
    scan: Scan,
    thresholds: Collection[Source],
    limit: int,
) -> Model:
    """The model of a chain that can be merged, or else an `Obstacle`."""
    for draw in scan.body.draws:
        if not sites[draw].rule.summed() or in_while(draw) or _is_nested(draw, scan):
            raise Obstacle(_OTHER, draw)
    model = Model(program, sites, limit, scan)
    for node in model.scope.walk():
        is_summed = scan in node.within or any(map(model.follows, [*node.ins, *predicates(node)]))
        if is_summed and isinstance(node, Draw) and scan not in node.within:
            raise Obstacle(_OTHER, node)
        if is_summed and isinstance(node, Cost) and not node.credit:
            raise Obstacle(_UNCREDITED, node)
        if is_summed and isinstance(node, Op) and node.source in thresholds:
            raise Obstacle(_THRESHOLD, node)
    leaving = [x for x in model.scope.outs if scan.within and model.follows(x) and x in model.whole]
    astray = (x for x in model.terms if x.within != scan.within and scan not in x.within)
    mixed = (x for x in model.terms if not set(scan.outs).isdisjoint(model.sources[x]))
    if var := next(iter([*mixed, *astray, *leaving]), None):
        raise Obstacle(_WITH_THE_END, var.node or scan)
    check_width(model)
    return model


def _is_nested(node: Draw, scan: Scan) -> bool:
    return any(isinstance(x, Scan) for x in node.within[len(scan.within) + 1 :])


def check_width(model: Model) -> None:
    """Raise an `Obstacle` if a table would be too large."""
    bits, node = model.widest()
    if bits > math.log2(MAX_CASES):
        cases = f"{many(bits)} joint values of draws and states, over the limit of {MAX_CASES:,}"
        raise Obstacle(f"This depends on {cases}.", node)


def is_cheap(model: Model, runs: int) -> bool:
    """Whether `sample` should merge. Without other noise in them, all runs share the tables."""
    assert model.chain
    read = reachable([*model.terms, *model.chain.outs, *(x for y in model.draws for x in y.ins)])
    if any(map(_calls_back, filter(model.follows, read))):
        return False
    noisy = any(isinstance(x.node, Draw) and x.node not in model.draws for x in read)
    steps = lambda x: model.chain.length if model.chain in x.within else 1
    tabled = (x for x in read if model.follows(x) and x not in model.totals)
    entries = sum(x.size * steps(x) * 2 ** min(model.bits(model.sources[x]), 64) for x in tabled)
    cases = CHEAP_NOISY_CASES if noisy else CHEAP_CASES
    return 2 ** model.widest()[0] < cases + 0.5 and entries * runs**noisy <= CHEAP_ENTRIES


def _calls_back(var: Var) -> bool:
    """Code outside JAX has an unknown cost, and may reject a state that no run reaches."""
    return isinstance(var.node, Op) and bool(Block(nodes=[var.node]).callbacks)
