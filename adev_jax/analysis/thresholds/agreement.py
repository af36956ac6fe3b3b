"""Makes sure that two forms of one boundary do not each count it, on a pivot of their own.

If they did, each would move with the other's pivot, so one would have passed over a later draw.
Invariant: unless they are in dispute, no operation pivots on a draw that another has passed over,
if the pivot of that other moves it too.
"""

from collections.abc import Iterator, Sequence

from adev_jax.analysis.places import draw_of
from adev_jax.analysis.thresholds.crossings import pivots_of
from adev_jax.analysis.thresholds.objections import objection
from adev_jax.analysis.thresholds.survey import Survey, region_of
from adev_jax.analysis.thresholds.ways import Affine
from adev_jax.core.graph import Draw, Op


def agree(survey: Survey, nodes: Sequence[Op]) -> dict[Op, Op]:
    """Bar the draws that cause a dispute, where others can serve. Returns the disputes left."""
    for _, other, draws in list(_disputes(survey, nodes)):
        before = survey.barred.get(other, ())
        survey.barred[other] = {*before, *draws}
        if objection(survey, other, survey.tangents.__getitem__):
            survey.barred[other] = before
    return {node: other for node, other, _ in _disputes(survey, nodes)}


def _disputes(survey: Survey, nodes: Sequence[Op]) -> Iterator[tuple[Op, Op, set[Draw]]]:
    for node in (node for node in nodes if not survey.is_alone(node)):
        for pivot, later in _passed_over(survey, node):
            for other in nodes:
                rival = pivot in survey.draws_of(other) and survey.subject(other) != survey.subject(
                    node
                )
                if rival and (draws := later.intersection(pivots_of(survey, other))):
                    yield node, other, draws


def _passed_over(survey: Survey, node: Op) -> Iterator[tuple[Draw, set[Draw]]]:
    """Each pivot of an operation that is not the latest, with the draws that may be later."""
    dependence = survey.dependence(region_of(node))
    for way in (way for x in survey.boundaries(node) or () for way in x.ways if not way.dead):
        steps = (x for x in way.steps if not (isinstance(x, Affine) and x.in_order))
        places = (place for step in steps for part in step.formulas for place in part.basis)
        later = {draw for place in places for draw in dependence.later(place, way.origin)}
        if later := later & survey.draws_of(node):
            yield draw_of(way.origin), later
