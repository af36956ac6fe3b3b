"""Whether some elements of a variable can depend on some elements of a draw.

Invariant: the answer is no only where changing that element of the draw, with all other noise
fixed, leaves that element of the variable as it is.
"""

from collections.abc import Collection, Mapping
from itertools import count

import numpy as np

from adev_jax.analysis.catalogue import ELEMENTWISE
from adev_jax.analysis.credit.reach import Reaches
from adev_jax.analysis.credit.ties import AFTER, BEFORE, NOW, Tie
from adev_jax.analysis.places import Place
from adev_jax.analysis.spreading import Densities
from adev_jax.analysis.thresholds.order import is_later, may_follow
from adev_jax.analysis.thresholds.sources import sources
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Block, Draw, Op, Scan, Var, parents, scans_around
from adev_jax.core.site import Site

_VISITS, _MAX_ENTRIES = 200, 2**24


class Dependence:
    """How the variables of a block depend on `pivots`, within one pass through it."""

    def __init__(
        self, block: Block, sites: Mapping[Draw, Site], pivots: Collection[Draw], spread: Densities
    ) -> None:
        self.reaches = Reaches(block, sites, pivots)
        self.carried = {var for var in block.ins if var.node and spread[var]}
        """In the body of a loop, what an earlier step may have drawn."""
        for node in block.walk() if self.carried else ():
            if not self.carried.isdisjoint(x for var in node.outs for x in parents(var)):
                self.carried.update(node.outs)

    def recency(self, var: Var) -> tuple[bool, int]:
        """A key that is greater for a variable that has a later pivot behind it."""
        keys = (
            (all(x.lags & NOW for x in ties if isinstance(x.axis, Scan)), draw.id)
            for draw, ties in self.reaches[var].items()
        )
        return max(keys, default=(False, -1))

    def depends(self, place: Place, pivot: Place, where: np.ndarray) -> bool:
        """Whether an entry of `place` may depend on that entry of `pivot`, where `where` holds."""
        place = place.beyond(pivot.rank) if place.private else place
        draw, pending = pivot.var.node, [place.only(where)]
        assert isinstance(draw, Draw)
        for _ in range(_VISITS):
            if not pending:
                return False
            place = pending.pop()
            if draw not in self.reaches[place.var]:
                continue
            if _size(place, pivot) > _MAX_ENTRIES:
                return True
            for tie in self.reaches[place.var][draw]:
                place = place.only(_allows(tie, place, pivot, draw))
            if place.where.any():
                if (behind := _behind(place, pivot)) is None:
                    return True
                pending += behind
        return True

    def later(self, place: Place, pivot: Place) -> set[Draw]:
        """The draws whose elements after `pivot` may move an entry of `place`."""
        place = place.beyond(pivot.rank) if place.private else place
        found, pending, visits = set[Draw](), [place.only(pivot.where)], count()
        while pending:
            if not is_inexact((place := pending.pop()).var):
                continue
            reach, node = self.reaches[place.var], place.var.node
            if next(visits) > _VISITS or _size(place, pivot) > _MAX_ENTRIES:
                found.update(reach)
            elif isinstance(node, Draw):
                found |= {node} if (place.where & is_later(place, pivot)).any() else set()
            elif suspects := {
                x
                for x, ties in reach.items()
                if (place.where & may_follow(x, ties, place, pivot)).any()
            }:
                behind = _behind(place, pivot)
                found |= suspects if behind is None else set()
                pending += behind or []
        return found


def _size(*places: Place) -> int:
    arrays = (x for place in places for x in (*place.coordinates, place.where))
    return int(np.prod(np.broadcast_shapes(*map(np.shape, arrays))))


def _allows(tie: Tie, place: Place, pivot: Place, draw: Draw) -> np.ndarray:
    """For which entries a tie holds."""
    steps = [pivot.steps.get(scan) for scan in scans_around(draw)]
    shape = pivot.var.shape
    own = pivot.index if shape[: len(draw.site.shape)] == draw.site.shape else [None] * 64
    source = [*steps, *own][tie.source]
    target = place.steps.get(tie.axis) if isinstance(tie.axis, Scan) else place.index[tie.axis]
    if source is None or target is None:
        return np.array(True)
    a, b = source // tie.source_stride % tie.size, target // tie.stride % tie.size
    return np.select([a < b, a == b], [BEFORE, NOW], AFTER) & tie.lags > 0


def _behind(place: Place, pivot: Place) -> list[Place] | None:
    """All that the entries of a place are computed from, if that is known element by element."""
    node = place.var.node
    if (copied := sources(place)) is not None:
        return copied
    if isinstance(node, Op) and node.name in ELEMENTWISE:
        return [place.at(var) for var in node.ins]
    if isinstance(node, Op) and node.name.startswith("reduce_") and "axes" in node.params:
        return [reduced(node, place)[0].beyond(pivot.rank)]
    if place.var is pivot.var and isinstance(node, Draw):
        # Its parameters cannot depend on it within one step.
        pairs = ((place.steps[scan], pivot.steps[scan]) for scan in place.scans)
        in_step = all(not (place.where & (a != b)).any() for a, b in pairs)
        return [] if in_step and not (place.where & place.same(pivot)).any() else None
    return None


def reduced(node: Op, place: Place) -> tuple[Place, np.ndarray]:
    """What a reduction reads, along one new axis, and the positions along that."""
    operand, axes = node.ins[0], node.params["axes"]
    sizes = [operand.shape[axis] for axis in axes]
    wide, position = place.widened(int(np.prod(sizes)))
    inner = dict(zip(axes, np.unravel_index(position, sizes), strict=True))
    outer = iter(place.index)
    index = [inner[i] if i in inner else next(outer) for i in range(len(operand.shape))]
    return wide.at(operand, index), position
