"""Finds the `stop_gradient`s that change no derivative, as in `x - stop_gradient(x.max())`.

Invariant: if the stopped value `m` were shifted by `s`, each variable with a `Shift` would gain
`rate * s`, or be multiplied by `exp(rate * s)`, and all the others would stay as they are.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from adev_jax.analysis.catalogue import COMPARISONS
from adev_jax.analysis.constants import fill
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Block, Draw, Node, Op, Var
from adev_jax.distributions.categorical import Categorical


class Shift(NamedTuple):
    """How a variable depends on the shift."""

    rate: float
    multiplies: bool
    axes: tuple[int | None, ...]
    """For each axis, the axis of the shift that runs along it."""


Known = dict[Var, Shift | None]
"""The variables that depend on the shift. None stands for any other way of doing so."""


class _DependsOnItError(Exception):
    pass


def cancelling(block: Block) -> set[Op]:
    """The stops of a block on whose values nothing that leaves it depends."""
    nodes, found = list(_opened(block)), set[Op]()
    for i, node in reversed(list(enumerate(nodes))):
        if isinstance(node, Op) and node.name == "stop_gradient":
            # A shift ends at a later stop that cancels, such as the one inside `logsumexp`.
            rest = (x for x in nodes[i + 1 :] if x not in found)
            found.update([node] * _cancels(node.outs[0], rest, block.outs))
    return found


def _opened(block: Block) -> Iterator[Node]:
    """The nodes, with the steps of each custom derivative's function before it."""
    for node in block.nodes:
        if isinstance(node, Op) and node.body:
            yield from _opened(node.body)
        yield node


def _cancels(stopped: Var, nodes: Iterable[Node], outs: list[Var]) -> bool:
    axes = tuple(i if n > 1 else None for i, n in enumerate(stopped.shape))
    shifts: Known = {stopped: Shift(1, False, axes)}
    for node in nodes:
        read = [*node.ins, *(var for body in node.blocks for var in body.free)]
        if shifts.keys().isdisjoint(read) or _only_shifts_logits(node, shifts):
            continue
        if not isinstance(node, Op):
            return False
        if node.assumed_smooth and node.name in ("adev_incidental", "adev_tangent"):
            continue  # These make the offset that our own softmax takes out again.
        if node.body and node.name == "custom_jvp_call":
            pairs = zip(node.outs, node.body.outs, strict=True)
            shifts.update({out: shifts[inner] for out, inner in pairs if inner in shifts})
            continue
        try:
            if (shift := _through(node, shifts)).rate:
                shifts[node.outs[0]] = shift
        except _DependsOnItError:
            shifts.update(dict.fromkeys(node.outs))
    return shifts.keys().isdisjoint(outs)


def _only_shifts_logits(node: Node, shifts: Known) -> bool:
    """Whether the node draws from a `Categorical` whose logits all gain the same."""
    if not isinstance(node, Draw):
        return False
    site = node.site
    if not isinstance(d := getattr(site.rule, "d", None), Categorical):
        return False
    logits = [i for i, x in zip(site.operands, site.types, strict=True) if x is d.logits]
    if [i for i, var in enumerate(node.ins) if var in shifts] != logits:
        return False
    shift = shifts[node.ins[logits[0]]]
    return shift is not None and not shift.multiplies and shift.axes[-1] is None


def _through(node: Op, shifts: Known) -> Shift:
    if len(node.outs) != 1 or not all(shifts.get(var, True) for var in node.ins):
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
    if name == "abs" and first.multiplies:
        return first
    if name == "max" and -math.inf in map(fill, node.ins):
        return first
    if name in COMPARISONS and any(math.isinf(fill(var) or 0) for var in node.ins):
        return first._replace(rate=0)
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
