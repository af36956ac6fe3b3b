"""Gives the lanes of a `while_loop` that never start the inputs of one that does.

Such a lane steps with the others, and is then masked. In reverse mode a NaN passes the mask, so the
lane needs a step that is valid. Its carry has the axes of the lanes first, but nothing says which
axes of a constant are those. An axis is taken for one only if each position on it can reach no lane
but its own, so what is replaced there cannot change a lane that counts.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from adev_jax.analysis.credit.reach import Reaches
from adev_jax.analysis.credit.ties import NOW, UNTIED, Tie, Ties
from adev_jax.core.arrays import Shape
from adev_jax.core.graph import Block, Const, Op, Var, While, parents, reachable

Axes = dict[int, int]
"""For some axes of the lanes, the axis of an array that runs along each."""


def carry(live: Array, x: Array) -> Array:
    """A carry, with the value of one live lane in every lane."""
    lane = jnp.unravel_index(live.argmax(), live.shape) if live.size else ...
    return jnp.broadcast_to(lax.stop_gradient(x)[lane], x.shape)


def running_flags(node: While) -> list[bool]:
    """For each carry, whether the test is made of it. Those mask the draws and costs of a lane."""
    body = node.body
    is_logic = lambda x: x.id in body.ids and isinstance(x.node, Op)
    flags = lambda x: [y for y in parents(x) if y.dtype == bool] if is_logic(x) else []
    behind = set(reachable(body.outs[-1:], flags))
    return [x in behind for x in body.outs]


def constant(live: Array, x: Any, axes: Axes) -> Array:
    """A constant, with the value of that same lane wherever no live lane reads it."""
    lane, lent = jnp.unravel_index(live.argmax(), live.shape), lax.stop_gradient(x)
    for j, axis in axes.items():
        lent = lax.dynamic_index_in_dim(lent, lane[j], axis)
    read = live.any([j for j in range(live.ndim) if j not in axes])
    read = jnp.expand_dims(read, range(read.ndim, x.ndim))
    return jnp.where(jnp.moveaxis(read, range(len(axes)), list(axes.values())), x, lent)


def lane_axes(node: While) -> dict[Var, Axes]:
    """The constants of a loop that differ between its lanes. Flags stay with their own lane."""
    if node.ins[-1].size < 2:
        return {}
    body, lanes = node.body, {node: _diagonal(node.lanes)}
    constants = [var for var in dict.fromkeys(body.free + _known(body)) if var.dtype != bool]
    reaches: Any = Reaches(body, {draw: draw.site for draw in body.draws}, ())
    reaches.facts = {var: {var: _diagonal(var.shape)} for var in constants if var.shape}
    reaches.facts |= dict.fromkeys(body.ins, lanes)
    results = [(reach, lanes) for reach in reaches.run(body)]
    results += [(reaches[cost], reaches[cost]) for cost in body.costs]
    results += [(reaches.parameters(draw), reaches[draw.live]) for draw in body.draws]

    def axes(var: Var) -> Axes:
        pairs = [_alike(mask.get(node, UNTIED), x[var]) for x, mask in results if var in x]
        found = set.intersection(*pairs) if pairs else set()
        return {j: axis for j, axis, n in sorted(found) if n == node.lanes[j] == var.shape[axis]}

    return {var: found for var in constants if (found := axes(var))}


def _known(block: Block) -> list[Var]:
    """The arrays of known value that are read inside a block."""
    read = list(block.outs)
    for node in block.nodes:
        read += [*node.ins, *(var for inner in node.blocks for var in _known(inner))]
    return [var for var in read if isinstance(var, Const)]


def _diagonal(shape: Shape) -> Ties:
    return frozenset(Tie(i, 1, i, 1, size) for i, size in enumerate(shape) if size > 1)


def _alike(ours: Ties, theirs: Ties) -> set[tuple[int, int, int]]:
    """The axes of two sources that are tied to the same digit, and its size."""
    pairs = ((a, b) for a in ours for b in theirs if a._replace(source=b.source) == b)
    return {(a.source, b.source, a.size) for a, b in pairs if a.lags == NOW}
