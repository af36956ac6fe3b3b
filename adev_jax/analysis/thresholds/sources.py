"""Where the elements of a variable were copied from."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from adev_jax.analysis.catalogue import REARRANGING
from adev_jax.analysis.constants import constant
from adev_jax.analysis.places import Place, known_integer
from adev_jax.core.arrays import is_inexact
from adev_jax.core.compat import rebind
from adev_jax.core.graph import Op, Scan, in_while

_AS_IT_IS = {"copy", "device_put", "name", "reshard", "sharding_constraint", "stage"}
_MAX_TABLE = 2**22


def sources(place: Place) -> list[Place] | None:
    """Places that share out the entries of this one, or None if it is not known to be a copy."""
    var, node = place.var, place.var.node
    if isinstance(node, Scan) and node.length:
        if var in node.body.ins[node.carries :] and node in place.steps:
            outer = node.ins[node.body.ins.index(var)]
            return [place.at(outer, (place.steps[node], *place.index))]
        if var in node.outs[node.carries :] and can_enter(node):
            inner = node.body.outs[node.outs.index(var)]
            return [place.in_step(node, place.index[0]).at(inner, place.index[1:])]
    if not isinstance(node, Op) or node.name not in REARRANGING:
        return None
    found = list(_by_rule(node, place)) or list(_by_table(node, place))
    return [x for x in found if x.where.any()] or None


def can_enter(scan: Scan) -> bool:
    """Whether a run records the steps of a scan one by one."""
    return scan.length > 0 and not in_while(scan)


def _by_rule(node: Op, place: Place) -> Iterator[Place]:
    name, params, first, index = node.name, node.params, node.ins[0], place.index
    which = node.outs.index(place.var)
    if name in _AS_IT_IS or name in ("optimization_barrier", "stop_gradient"):
        yield place.at(node.ins[which])
    elif name == "broadcast_in_dim":
        yield place.at(first, [index[i] for i in params["broadcast_dimensions"]])
    elif name == "transpose":
        yield place.at(first, [index[i] for i in np.argsort(params["permutation"])])
    elif name == "squeeze" or (name == "reshape" and params["dimensions"] is None):
        yield place.at(first, _reshaped(index, place.var.shape, first.shape))
    elif name == "slice":
        rows = zip(index, params["start_indices"], params["strides"] or [1] * 64, strict=False)
        yield place.at(first, [start + i * stride for i, start, stride in rows])
    elif name == "dynamic_slice":
        starts = [known_integer(place.at(x)) for x in node.ins[1:]]
        room = np.subtract(first.shape, place.var.shape)
        if all(x is not None for x in starts):
            rows = zip(index, starts, room, strict=True)
            yield place.at(first, [i + np.clip(start, 0, n) if n else i for i, start, n in rows])
    elif name == "unstack":
        yield place.at(first, (*index[: params["axis"]], which, *index[params["axis"] :]))
    elif name == "stack":
        axis = params["axis"]
        for i, var in enumerate(node.ins):
            yield place.only(index[axis] == i).at(var, index[:axis] + index[axis + 1 :])
    elif name == "concatenate":
        axis, start = params["dimension"], 0
        for var in node.ins:
            inside = (index[axis] >= start) & (index[axis] < start + var.shape[axis])
            moved = (*index[:axis], index[axis] - start, *index[axis + 1 :])
            yield place.only(inside).at(var, moved)
            start += var.shape[axis]


def _reshaped(
    index: tuple[np.ndarray, ...], new: tuple[int, ...], old: tuple[int, ...]
) -> list[Any]:
    if [n for n in new if n != 1] == [n for n in old if n != 1]:
        long = (i for i, n in zip(index, new, strict=True) if n != 1)
        return [next(long) if n != 1 else 0 for n in old]
    flat = sum(i * math.prod(new[axis + 1 :]) for axis, i in enumerate(index))
    return [flat // math.prod(old[axis + 1 :]) % n for axis, n in enumerate(old)]


def _by_table(node: Op, place: Place) -> Iterator[Place]:
    """Apply the operation to the numbers of its elements, if its indices are constants."""
    real = [var for var in dict.fromkeys(node.ins) if is_inexact(var)]
    indices = {var: constant(var) for var in node.ins if var not in real}
    starts = np.cumsum([0, *(var.size for var in real)])
    if not real or starts[-1] > _MAX_TABLE or any(x is None for x in indices.values()):
        return
    if node.params.get("update_jaxpr") is not None or jnp.finfo(real[0].dtype).bits < 32:
        return
    ranges = zip(real, starts, strict=False)
    numbers = {x: (n + np.arange(x.size)).reshape(x.shape).astype(x.dtype) for x, n in ranges}
    with jax.core.eval_context():
        outs = rebind(node.eqn, [(numbers | indices)[var] for var in node.ins])
    table = np.asarray(outs[node.outs.index(place.var)], np.float64)
    filler = node.params.get("fill_value")
    if not np.isfinite(table).all() or (filler is not None and filler == filler):
        return
    found = table.astype(int)[place.index]
    for var, start in zip(real, starts, strict=False):
        inside = (found >= start) & (found < start + var.size)
        flat = np.where(inside, found - start, 0)
        yield place.only(inside).at(var, _reshaped((flat,), (var.size,), var.shape))


def original(place: Place) -> Place:
    """The place of which this one is a plain copy, through any number of steps."""
    while len(place.index) == len(place.var.shape):
        node = place.var.node
        if isinstance(node, Op) and node.name == "stop_gradient":
            break
        is_cast = isinstance(node, Op) and node.name == "convert_element_type"
        if node and is_cast and node.ins[0].dtype == place.var.dtype:
            place = place.at(node.ins[0])
        elif len(found := sources(replace(place, where=np.array(True))) or []) == 1:
            place = found[0]
        else:
            break
    return place
