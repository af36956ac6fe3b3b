"""The surfaces on which each jumping or kinked operation changes its mind."""

import operator
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from adev_jax.analysis.catalogue import COMPARISONS
from adev_jax.analysis.places import Place
from adev_jax.analysis.thresholds.arithmetic import added
from adev_jax.analysis.thresholds.order import rises
from adev_jax.analysis.thresholds.rules import is_pointwise
from adev_jax.analysis.thresholds.search import Search
from adev_jax.analysis.thresholds.ways import (
    ONE,
    Affine,
    Condition,
    Dead,
    Formula,
    Way,
    formula,
    itself,
)
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Op, Scan

_RANKED = {"argmax": -1, "reduce_max": -1, "top_k": -1, "argmin": 1, "reduce_min": 1, "sort": 1}


@dataclass(frozen=True, eq=False)
class Boundary:
    """Where a value is zero or, on a lattice, `unit * (k + offset)` for a whole `k`."""

    node: Op
    operand: int
    """The input that the value rises with, one for one."""
    at: Place
    """The elements of that input, after broadcasting. Its entries are the boundary's own."""
    ways: list[Way]
    value: Formula
    unit: Formula | None = None
    offset: float = 0.0


def boundaries(search: Search, node: Op, scans: tuple[Scan, ...]) -> list[Boundary] | None:
    """The boundaries of an operation at every step of these scans, if they are known."""
    name, out = node.name, Place.whole(node.outs[0], scans)
    if not all(var.size for var in node.ins):
        return []
    if name in COMPARISONS or name in ("max", "min"):
        return [_between(search, node, 0, out.at(node.ins[0]), out.at(node.ins[1]), out)]
    if name == "clamp":
        return [
            _between(search, node, 1, out.at(node.ins[1]), out.at(x), out) for x in node.ins[::2]
        ]
    if node.body and is_pointwise(node):
        return _wrapped(search, node, scans)
    if is_search(node):
        return _search(search, node, out)
    if name in _RANKED:
        return _ranks(search, node, Place.whole(node.ins[0], scans))
    at = out.at(node.ins[0])
    if name in ("abs", "sign") or (name == "convert_element_type" and out.var.dtype == bool):
        return [Boundary(node, 0, at, search.ways(at), itself(at))]
    if name in ("ceil", "floor", "round") or (
        name == "convert_element_type" and not is_inexact(out.var)
    ):
        return [Boundary(node, 0, at, search.ways(at), itself(at), ONE, 0.5 * (name == "round"))]
    if name == "rem":
        unit = itself(out.at(node.ins[1]))
        ways = search.through(search.ways(at), Affine(out, ONE, unit._replace(value=lambda _: 0.0)))
        return [Boundary(node, 0, at, ways, itself(at), unit)]
    return None


def _wrapped(search: Search, node: Op, scans: tuple[Scan, ...]) -> list[Boundary] | None:
    """Those of a function such as `relu`, which is one step with a derivative of its own."""
    assert node.body
    if len(node.body.nodes) != 1 or not isinstance(inner := node.body.nodes[0], Op):
        return None
    found = boundaries(search, inner, scans)
    if found is None or any(inner.ins[x.operand] not in node.ins for x in found):
        return None
    return [replace(x, node=node, operand=node.ins.index(inner.ins[x.operand])) for x in found]


def is_search(node: Op) -> bool:
    """Whether the node is a call of `searchsorted`."""
    return node.name == "jit" and node.params["name"] == "searchsorted"


def _between(search: Search, node: Op, operand: int, a: Place, b: Place, out: Place) -> Boundary:
    ways = added(search, out, a, b, sign=-1)
    return Boundary(node, operand, out, ways, formula(operator.sub, a, b))


def _search(search: Search, node: Op, out: Place) -> list[Boundary] | None:
    """Under `vmap` each lane may have its own edges, if their shape shows which axis is which."""
    shape, lanes = node.ins[0].shape, out.var.shape
    along = [i for i, n in enumerate(shape) if len(shape) == 1 or (n,) != lanes]
    if len(node.ins) != 2 or len(along) != 1 or len(shape) > 2:
        return None
    wide, position = out.widened(shape[along[0]])
    edges = wide.at(
        node.ins[0], [position if [i] == along else out.index[0] for i in range(len(shape))]
    )
    value = wide.at(node.ins[1])
    return [_between(search, node, 1, value, edges, wide)] if value.var.shape == lanes else None


def _ranks(search: Search, node: Op, each: Place) -> list[Boundary] | None:
    """Two elements change places. That counts only among the first `k` of the order."""
    params = node.params
    axes = params.get("axes") or [params.get("dimension", params.get("axis"))]
    if len(axes) != 1 or params.get("num_keys", 1) != 1 or not is_inexact(each.var):
        return None
    axis, size = axes[0], each.var.shape[axes[0]]
    if size == 1:
        return []
    k = min(params.get("k", size if node.name == "sort" else 1), size - 1)
    ranked, _ = each.widened(k)
    wide, position = ranked.widened(size)
    row, own = replace(wide.along(axis, position), private=True), each.index[axis]
    rival = lambda part: formula(lambda xs: _rivals(xs, own, k, _RANKED[node.name])[part], row)
    others = (row.only(position != own),)
    shift = formula(operator.neg, rival(0))._replace(basis=others)
    once = Condition(formula(lambda other: other < own, rival(1))._replace(basis=others))
    ways = search.through(search.ways(ranked), Affine(ranked, ONE, shift, in_order=True))
    origins = [way.origin for way in ways if not way.dead]
    along = ranked.rank - len(each.var.shape) + axis
    in_order = len(origins) == 1 and rises(origins[0], along + origins[0].rank - ranked.rank)
    if _are_apart(ways) and (in_order or search.alone):
        ways = [way.given(once, where=own > 0) for way in ways]
        ways = [way for way in ways if way.origin.where.any()]
        return [Boundary(node, 0, ranked, ways, formula(operator.add, ranked, shift))]
    wide, position = each.widened(size)
    later = wide.only(position < own)
    return [_between(search, node, 0, later, later.along(axis, position), later)]


def _are_apart(ways: list[Way]) -> bool:
    """Whether each element has a pivot of its own, which moves no other."""
    return all(not way.dead or way.is_(Dead.ZERO_FACTOR) for way in ways)


def _rivals(row: Any, own: np.ndarray, k: int, sign: int) -> tuple[Any, Any]:
    """The first `k` of the other elements in the order, and their positions."""
    order = jnp.argsort(sign * row[:, 0], 0)[: k + 1]
    values = jnp.take_along_axis(row[:, 0], order, 0)
    passed = jnp.cumsum(order[:k] == own, 0) > 0
    return jnp.where(passed, values[1:], values[:k]), jnp.where(passed, order[1:], order[:k])
