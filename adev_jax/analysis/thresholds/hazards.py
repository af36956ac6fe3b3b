"""The cases in which a threshold that moves has no pivot after all. Only a run can tell."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from adev_jax.analysis.thresholds.boundaries import Boundary
from adev_jax.analysis.thresholds.survey import Survey
from adev_jax.analysis.thresholds.ways import STILL, Dead, Formula, Way, formula
from adev_jax.core.graph import Op, Var

_NO_FACTOR = (
    "This threshold moves, and the factor of its pivot is exactly zero, so no draw carries the "
    "program across it. Keep that factor away from zero, as `softplus` or `exp` would."
)
_ATOM = (
    "This threshold moves, and lies exactly on a value that no draw spreads out, so the mean jumps "
    "here. Keep the threshold off that value."
)
_COMMON_FACTOR = (
    "This threshold is met wherever a factor of its pivot is zero, and that factor moves. Keep it "
    "away from zero, as `softplus` or `exp` would."
)


@dataclass(frozen=True, eq=False)
class Hazard:
    """Where `arises` holds, the derivative in whatever moves `gap` is lost."""

    node: Op
    arises: Formula
    gap: Formula
    message: str


def hazards(survey: Survey, node: Op, moves: Callable[[Var], bool], kink: bool) -> Iterator[Hazard]:
    """Those of an operation that has a term. A kink at an atom is as harmless as any other."""
    for boundary in survey.boundaries(node) or ():
        whole, tied = boundary.value, partial(_tied, boundary)
        crossers = [(way, i) for way in boundary.ways if not way.dead for i in way.crossers]
        for way, i in crossers:
            yield Hazard(node, tied(way, way.after_zero(i)), whole, _COMMON_FACTOR)
        for way in (way for way in boundary.ways if way.is_(*STILL)):
            reads = [x.var for x in way.value.reads]
            if way.is_(Dead.ZERO_FACTOR) and any(survey.densities[var] for var in reads):
                yield Hazard(node, way.taken, whole, _NO_FACTOR)
            elif crossers or (way.is_(Dead.ZERO_FACTOR) and not kink):
                yield Hazard(node, tied(way, whole), whole, _ATOM)
            elif any(map(moves, reads)) and not kink:
                yield Hazard(node, tied(way, whole), way.value, _ATOM)


def _tied(boundary: Boundary, way: Way, value: Formula) -> Formula:
    """That a way is taken, and a value is on the boundary."""
    if boundary.unit is None:
        return formula(lambda taken, x: taken & (x == 0), way.taken, value)
    on_it = lambda taken, x, unit: taken & ((x / unit - boundary.offset) % 1 == 0)
    return formula(on_it, way.taken, value, boundary.unit)
