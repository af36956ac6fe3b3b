"""The ways through sums, products and extremes of many elements."""

import operator
from dataclasses import replace
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np

from adev_jax.analysis.places import Place
from adev_jax.analysis.thresholds.arithmetic import multiplied, scaled
from adev_jax.analysis.thresholds.dependence import reduced
from adev_jax.analysis.thresholds.order import rises
from adev_jax.analysis.thresholds.search import Search
from adev_jax.analysis.thresholds.ways import (
    ONE,
    STILL,
    Affine,
    Condition,
    Way,
    formula,
)
from adev_jax.core.graph import Op


def total(search: Search, node: Op, at: Place) -> list[Way]:
    """The ways of `reduce_sum` or `dot_general`, whose pivot is that of one summand."""
    if node.name == "dot_general":
        *factors, position = _factors(node, at)
    else:
        *factors, position = reduced(node, at)
    count = position.size

    def summands(factors: list[Place]) -> list[Way]:
        if len(factors) == 1:
            return search.ways(factors[0])
        # The product has no variable of its own, so its rounding is put down to the result.
        return multiplied(search, replace(at, shape=factors[0].shape), *factors)

    def finished(
        ways: list[Way], own: list[Place], chosen: Any, in_order: bool = False
    ) -> list[Way]:
        rest = formula(lambda out, *xs: out - reduce(operator.mul, xs), at, *own)
        others = [_beside(x, position, chosen) for x in factors]
        shift = rest._replace(basis=tuple(others))
        return search.through(ways, Affine(at, ONE, shift, 1 + count**0.5, in_order=in_order))

    ways = summands(factors)
    live = [way for way in ways if not way.dead]
    if len(live) == 1 and len(ways) > 1 and live[0].origin.rank == at.rank + 1:
        chosen = _choice(search, live[0], position)
        in_order = rises(live[0].origin, 0) and all(x.is_(*STILL) for x in ways if x.dead)
        found = [way.given(chosen) for way in finished(ways, factors, position, in_order)]
        if not found[ways.index(live[0])].dead:
            return found
    last = [_at_position(x, count - 1) for x in factors]
    return finished(summands(last), last, count - 1)


def _factors(dot: Op, at: Place) -> tuple[Place, Place, np.ndarray]:
    """The two factors of each summand, along one new axis, and the positions along that."""
    summed, batch = dot.params["dimension_numbers"]
    sizes = [dot.ins[0].shape[axis] for axis in summed[0]]
    wide, position = at.widened(int(np.prod(sizes)))
    inner, free, found = (
        np.unravel_index(position, sizes or [1]),
        iter(at.index[len(batch[0]) :]),
        [],
    )
    for var, own, shared in zip(dot.ins, summed, batch, strict=True):
        known = dict(zip(own, inner, strict=False)) | dict(zip(shared, at.index, strict=False))
        found.append(
            wide.at(var, [known[i] if i in known else next(free) for i in range(len(var.shape))])
        )
    return found[0], found[1], position


def _at_position(place: Place, position: int) -> Place:
    """One slice of the first axis of a place."""
    index = [x[position] if np.ndim(x) == place.rank else x for x in place.index]
    return replace(place, index=tuple(map(np.asarray, index)), shape=place.shape[1:])


def _beside(place: Place, position: np.ndarray, chosen: Any) -> Place:
    """The summands other than the chosen one."""
    if np.ndim(chosen):
        place, position = place.beyond(place.rank), position[:, None]
    return replace(place.only(position != chosen), private=True)


def _choice(search: Search, way: Way, position: np.ndarray) -> Condition:
    """Which summand has the pivot: one whose factor is not zero. No pivot sways the choice."""
    reached = lambda x: any(
        way.origin.var.node in search.dependence.reaches[y.var] for y in x.basis
    )
    parts = [x.scale for x in way.steps if isinstance(x, Affine)] + [
        x.holds for x in way.conditions
    ]

    def is_chosen(*gains: Any) -> Any:
        gain = jnp.abs(reduce(operator.mul, gains, np.ones(position.shape) * way.origin.where))
        # The widest has the least variance. Forms of one boundary can only agree on the last.
        merit = gain if search.alone else (gain > 0) * (position + 1)
        return merit.argmax(0) == position

    return Condition(formula(is_chosen, *(x for x in parts if not reached(x))))


def running(search: Search, node: Op, at: Place) -> list[Way]:
    """The ways of `cumsum` or `cumprod`, whose pivot is that of the last element taken in."""
    axis, back = node.params["axis"], 1 if node.params["reverse"] else -1
    position = at.index[axis] + back
    starts = (position < 0) | (position >= at.var.shape[axis])
    before, neutral = at.along(axis, position).only(~starts), int(node.name == "cumprod")
    so_far = formula(lambda x: jnp.where(starts, neutral, x), before)
    ways = search.ways(at.at(node.ins[0]))
    if node.name == "cumprod":
        return [x for way in ways for x in scaled(search, at, way, so_far)]
    return search.through(ways, Affine(at, ONE, so_far, 1 + at.var.shape[axis] ** 0.5))


def extreme(search: Search, node: Op, at: Place) -> list[Way]:
    """The ways of a maximum or a minimum of many elements, any of which it can be."""
    if node.name.startswith("reduce_"):
        each = reduced(node, at)[0]
    else:
        axis = node.params["axis"]
        wide, position = at.widened(at.var.shape[axis])
        seen = position >= at.index[axis] if node.params["reverse"] else position <= at.index[axis]
        each = wide.at(node.ins[0]).along(axis, position).only(seen)
    return search.cases((each, Condition(formula(operator.eq, each, at))))


def ranked(search: Search, node: Op, at: Place) -> list[Way]:
    """The ways of the values of `sort` or `top_k`, each of which is one of its row."""
    axis = node.params["dimension" if node.name == "sort" else "axis"]
    row = node.ins[node.outs.index(at.var)]
    wide, position = at.widened(row.shape[axis])
    each = wide.at(row).along(axis, position)
    return search.cases((each, Condition(formula(operator.eq, each, at))))
