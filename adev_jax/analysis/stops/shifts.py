"""Finds the `stop_gradient`s that change no derivative, as in `x - stop_gradient(x.max())`.

Invariant: if the stopped value `m` were shifted by `s`, each variable with a `Shift` would gain
`rate * s`, or be multiplied by `exp(rate * s)`, and all the others would stay as they are.
"""

from typing import NamedTuple

from adev_jax.analysis.constants import fill
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Block, Node, Op, Var


class Shift(NamedTuple):
    """How a variable depends on the shift."""

    rate: float
    multiplies: bool
    axes: tuple[int | None, ...]
    """For each axis, the axis of the shift that runs along it."""


class _DependsOnItError(Exception):
    pass


def cancels(stop: Op, block: Block) -> bool:
    """Whether nothing that leaves `block` depends on the value of a stop in it."""
    axes = tuple(i if n > 1 else None for i, n in enumerate(stop.outs[0].shape))
    shifts = {stop.outs[0]: Shift(1, False, axes)}
    try:
        for node in block.nodes:
            read = [*node.ins, *(var for body in node.blocks for var in body.free)]
            if not shifts.keys().isdisjoint(read) and (shift := _through(node, shifts)).rate:
                shifts[node.outs[0]] = shift
    except _DependsOnItError:
        return False
    return shifts.keys().isdisjoint(block.outs)


def _through(node: Node, shifts: dict[Var, Shift]) -> Shift:
    if not isinstance(node, Op) or len(node.outs) != 1:
        raise _DependsOnItError
    name, out, given = node.name, node.outs[0], [shifts.get(var) for var in node.ins]
    known = [x._replace(axes=x.axes or (None,) * len(out.shape)) for x in given if x]
    first = known[0]
    if name in ("add", "sub", "mul", "div") and len({x[1:] for x in known}) == 1:
        a, b = (x.rate if x else 0 for x in given)
        if first.multiplies == (name in ("mul", "div")):
            return first._replace(rate=a + b if name in ("add", "mul") else a - b)
        if name == "mul" and (factor := fill(node.ins[given[0] is not None])):
            return first._replace(rate=first.rate * factor)
        if name == "div" and (factor := fill(node.ins[1])):
            return first._replace(rate=first.rate / factor)
        if first.multiplies and a == b:
            return first
    if name == ("log" if first.multiplies else "exp"):
        return first._replace(multiplies=not first.multiplies)
    if name == "neg":
        return first if first.multiplies else first._replace(rate=-first.rate)
    if name in ("convert_element_type", "copy") and is_inexact(out):
        return first
    if given[0] and len(known) == 1:
        return given[0]._replace(axes=_axes(node, given[0]))
    raise _DependsOnItError


def _axes(node: Op, shift: Shift) -> tuple[int | None, ...]:
    """Where the axes of the shift are, after a step that treats all that it combines alike."""
    old, new, axes = node.ins[0].shape, node.outs[0].shape, shift.axes
    if node.name == "broadcast_in_dim":
        moved = dict(zip(node.params["broadcast_dimensions"], axes, strict=True))
        return tuple(map(moved.get, range(len(new))))
    in_order = node.name == "squeeze" or (node.name == "reshape" and not node.params["dimensions"])
    if in_order and [n for n in old if n > 1] == [n for n in new if n > 1]:
        long = (axis for axis, n in zip(axes, old, strict=True) if n > 1)
        return tuple(next(long) if n > 1 else None for n in new)
    reduces = node.name == ("reduce_sum" if shift.multiplies else "reduce_max")
    if reduces and all(axes[i] is None for i in node.params["axes"]):
        return tuple(axis for i, axis in enumerate(axes) if i not in node.params["axes"])
    if node.name in ("dynamic_slice", "gather", "slice") and set(axes) <= {None}:
        return (None,) * len(new)
    raise _DependsOnItError
