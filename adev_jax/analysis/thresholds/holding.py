"""Holds a compared value still: the draw behind it follows, and a score makes up for that.

Invariant: with the new rule, `gain * (x - root)` has no derivative of any order, and each
operation that is exempted reads the parameters through that alone. A draw that is held gains a
tangent, so none is held that such an operation also reads by the side.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
from jax import lax

from adev_jax.analysis.catalogue import COMPARISONS
from adev_jax.analysis.places import Place, take
from adev_jax.analysis.spreading import STEPS
from adev_jax.analysis.thresholds.arithmetic import added
from adev_jax.analysis.thresholds.moving import is_ready
from adev_jax.analysis.thresholds.slices import Slice
from adev_jax.analysis.thresholds.survey import Survey
from adev_jax.analysis.thresholds.ways import ZERO, Affine, Dead, Read, Way
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Draw, Op, Var, parents, reachable
from adev_jax.core.load import Cursor
from adev_jax.core.rewrite import Bundle, Rewriter
from adev_jax.core.site import Site
from adev_jax.core.source import Source


@dataclass(frozen=True)
class Hold:
    """One draw, and the way from it to what is held."""

    way: Way
    whole: bool
    """Whether all of the value is held, or only the side of zero that it is on."""
    site: Site
    reads: Slice
    operations: Sequence[Op]


class Holder(Rewriter):
    """Collects the draws that can hold their operations still, and rewrites them."""

    def __init__(self, survey: Survey, barred: set[Source]) -> None:
        super().__init__()
        self.survey, self.holds, self.barred = survey, dict[Draw, Hold](), barred
        """The draws that earlier holds need to stay as they are. Each hold adds to them."""

    def hold(self, draw: Draw, operations: Sequence[Op]) -> bool:
        """Plan to keep all these operations from moving, by one draw."""
        if draw.source in self.barred:
            return False
        for ways, held in self._candidates(draw, operations):
            live = [way for way in ways if not way.is_(Dead.ZERO_FACTOR)]
            beside = _beside(held, operations) if held else set()
            if len(live) != 1 or not beside.isdisjoint([draw, *self.holds]):
                continue
            if found := _hold(draw, live[0], held is not None, operations):
                self.holds[draw] = found
                self.barred.update(x.source for x in beside)
                return True
        return False

    def _candidates(
        self, draw: Draw, operations: Sequence[Op]
    ) -> Iterator[tuple[list[Way], Var | None]]:
        """The ways to a variable that could be held whole, and then those to a test's two sides."""
        search, first = self.survey.search_beside(draw), operations[0]
        fits = lambda var: (var.shape, var.within) == (draw.outs[0].shape, draw.within)
        funnels = [self._funnel(node) for node in operations]
        for var in funnels[0]:
            if fits(var) and all(var in funnel for funnel in funnels):
                yield search.ways(Place.whole(var, ())), var
        alike = len(set(map(self.survey.twins.boundary, operations))) == 1
        if alike and first.name in COMPARISONS and fits(first.outs[0]):
            at = Place.whole(first.outs[0], ())
            yield added(search, at, at.at(first.ins[0]), at.at(first.ins[1]), sign=-1), None

    def _funnel(self, node: Any) -> list[Var]:
        """The variables through which all the motion of an operation comes, the nearest first."""
        found = []
        while (
            isinstance(node, Op)
            and len(moving := {x for x in node.ins if self.survey.tangents[x]}) == 1
        ):
            found.append(moving.pop())
            node = found[-1].node
        return found

    def op(self, at: Cursor, node: Op) -> list[Bundle]:
        still = any(node in hold.operations for hold in self.holds.values())
        return super().op(replace(at, assumed_smooth=at.assumed_smooth or still), node)

    def draw(self, at: Cursor, node: Draw) -> list[Bundle]:
        if (hold := self.holds.get(node)) is None:
            return super().draw(at, node)
        values = hold.reads.append(at, {var: self[var] for var in hold.reads.leaves})

        def coefficients(values: list[Any]) -> list[Any]:
            given = dict(zip(hold.reads.outs, values, strict=True))
            found = _coefficients(hold, lambda place: take(given[place.var], place.coordinates))
            return [
                jnp.broadcast_to(x, node.outs[0].shape).astype(node.outs[0].dtype) for x in found
            ]

        more = replace(at, assumed_smooth=True).apply(coefficients, values)
        count = len(node.ins) - bool(node.live)
        ins = [*self.copies(node.ins[:count]), *more, *self.copies(node.ins[count:])]
        self.draws[node] = at.add(Draw, ins, node.outs, site=hold.site, live=node.live and ins[-1])
        return [self.draws[node].outs]


def _beside(held: Var, operations: Sequence[Op]) -> set[Draw]:
    """The draws whose tangents would reach these operations otherwise than through `held`."""

    def edges(var: Var) -> list[Var]:
        ends = var is held or (isinstance(var.node, Op) and var.node.name in STEPS)
        return [] if ends or not is_inexact(var) else parents(var)

    found = reachable((var for node in operations for var in node.ins), edges)
    return {x.node for x in found if x is not held and is_inexact(x) and isinstance(x.node, Draw)}


def _hold(draw: Draw, way: Way, whole: bool, operations: Sequence[Op]) -> Hold | None:
    origin, affine = way.origin, all(isinstance(step, Affine) for step in way.steps)
    if way.dead or origin.var.node is not draw or origin.shape != draw.site.shape:
        return None
    if (whole and not affine) or way.crossers:
        return None
    if not origin.where.all() or not origin.same(Place.whole(origin.var, ())).all():
        return None
    places = [place for part in way.coefficients for place in part.reads]
    reads = Slice(list(dict.fromkeys(x.var for x in places)), lambda var: is_ready(var, draw))
    shifts = not whole or any(step.formulas[1] is not ZERO for step in way.steps)
    count = len(draw.ins) - bool(draw.live)
    site = (
        draw.site.holding(count, shifts) if all(is_ready(x, draw) for x in reads.leaves) else None
    )
    return Hold(way, whole, site, reads, operations) if site else None


def _coefficients(hold: Hold, read: Read) -> tuple[Any, Any]:
    """The root and the gain. Where there is no root, nothing needs holding."""

    def root_by(read: Read) -> Any:
        v = jnp.zeros(())
        for step in reversed(hold.way.steps):
            v = step.invert(read, v)
        return v

    valid = jnp.isfinite(root_by(read))
    guarded = lambda place: jnp.where(valid, read(place), lax.stop_gradient(read(place)))
    scales = [step.formulas[0].value(guarded) for step in hold.way.steps if hold.whole]
    return jnp.where(valid, root_by(guarded), 0), math.prod(scales, start=jnp.ones(()))
