"""Judges whether the boundaries of an operation can be crossed.

Invariant: if there is no objection to an operation, every point at which it changes its mind, and
which moves, lies on a live way of one of its boundaries, or is a hazard that a run reports.
"""

import math
from collections.abc import Callable

from adev_jax.analysis.thresholds import reasons
from adev_jax.analysis.thresholds.boundaries import Boundary
from adev_jax.analysis.thresholds.factors import Factors
from adev_jax.analysis.thresholds.survey import Survey, region_of
from adev_jax.analysis.thresholds.ways import STILL, Dead, End, Way
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Draw, Loop, Op, Var, parents, reachable
from adev_jax.distributions.pivots import has_cdf

_MAX_ENTRIES = 2**26


def objection(
    survey: Survey, node: Op, moves: Callable[[Var], bool], kink: bool = False
) -> End | None:
    """Why the boundaries of an operation cannot be crossed, if they cannot."""
    if (found := survey.boundaries(node)) is None:
        return reasons.stuck(node, "it is not known where it jumps")
    ends = (_objection(survey, x, way, moves, kink) for x in found for way in x.ways)
    if (end := next(filter(None, ends), None)) is None:
        return reasons.STOPPED if any(survey.holds[var].cut for var in node.ins) else None
    if any(call.startswith("jax._src.random") for call in node.source.library_calls):
        return reasons.IN_A_SAMPLER
    return end if end.why else reasons.no_pivot(node.ins, moves)


def _objection(
    survey: Survey, boundary: Boundary, way: Way, moves: Callable[[Var], bool], kink: bool
) -> End | None:
    if not way.dead:
        draw = way.origin.var.node
        assert isinstance(draw, Draw)
        if boundary.unit and not has_cdf(draw.site.rule.law):
            return reasons.stuck(draw, "it has many roots, and its draw has no CDF")
        if not boundary.offset and _has_a_common_factor(survey.factors, boundary, way):
            return reasons.COMMON_FACTOR
        return reasons.too_far(draw) if math.prod(way.origin.shape) > _MAX_ENTRIES else None
    known = way.is_(*STILL)
    reads = [x.var for x in (way.value if known else boundary.value).reads]
    reads += [x.var for x in boundary.unit.reads] if boundary.unit else []
    if not any(map(moves, reads)) or way.is_(Dead.ZERO_FACTOR):
        return None
    if way.is_(Dead.REPEAT):
        return None if _repeats(survey, boundary, way) else reasons.older(boundary.node)
    if not known or any(survey.densities[var] for var in reads):
        return way.dead
    # An atom beside a live way makes the mean jump at a tie alone, which a run reports.
    is_atom = any(not x.dead for x in boundary.ways) and not way.is_(Dead.MASKED)
    return None if kink or is_atom else way.dead


def _has_a_common_factor(factors: Factors, boundary: Boundary, way: Way) -> bool:
    scales = (x.var for i in way.crossers for x in way.steps[i].formulas[0].reads)
    if factors.vanish_together(scales, [x.var for x in boundary.value.reads]):
        return True
    return any(factors.is_always_zero(way.after_zero(i), way.origin.where) for i in way.crossers)


def _repeats(survey: Survey, boundary: Boundary, way: Way) -> bool:
    """Whether a way is the very boundary that the step before met."""
    loop = way.dead and way.dead.node
    assert way.dead and isinstance(loop, Loop)
    if boundary.node.within[-1:] != (loop,) or len(way.conditions) != way.dead.conditions:
        return False
    reads = [*way.coefficients, *filter(None, [boundary.unit])]
    inside = lambda var: parents(var) if var.id in loop.body.ids else []
    behind = reachable((x.var for part in reads for x in part.reads), inside)
    if any(var.id in loop.body.ids and not isinstance(var.node, Op) for var in behind):
        return False
    # The first step of a `while_loop` repeats its start, which only its own test has met.
    start = loop.ins[loop.body.ins.index(way.origin.var)]
    return (
        loop in way.origin.steps or bool(first_test(boundary.node)) or not survey.densities[start]
    )


def first_test(node: Op) -> Op | None:
    """The same operation on the start of the loop around it, if the loop carries its result."""
    loop, made = region_of(node), node.eqn.source_info.traceback
    is_copy = lambda x: isinstance(x, Op) and x.eqn.source_info.traceback is made
    flags = lambda var: [] if is_copy(var.node) or is_inexact(var) else parents(var)
    behind = (x.node for x in reachable(loop.ins[: loop.carries] if loop else [], flags))
    same = (x for x in behind if isinstance(x, Op) and x.name == node.name)
    return next(filter(is_copy, same), None)
