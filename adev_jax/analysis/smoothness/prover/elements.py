"""Which elements of which variables one element of a result is computed from."""

from collections.abc import Hashable
from itertools import accumulate

from adev_jax.analysis.catalogue import ELEMENTWISE, rearranges
from adev_jax.analysis.constants import fill, is_real
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Cond, Op, Var

View = tuple[int | None, ...]
"""For each axis of a variable, the axis of the root along which it varies."""
Element = tuple[Var, View]

_STACKING = {"concatenate", "stack"}


def whole(var: Var) -> Element:
    """A generic element of the root."""
    return var, tuple(axis if size > 1 else None for axis, size in enumerate(var.shape))


def is_elementwise(node: Op) -> bool:
    """Whether each element of the result is a known function of a few real elements."""
    if not all(map(is_real, (*node.ins, *node.outs))):
        return False
    if node.body:
        inner = (isinstance(x, Op) and is_elementwise(x) for x in node.body.nodes)
        return node.name == "custom_jvp_call" and all(inner)
    if node.name == "argmax":
        return bool(_conditions(node))
    if node.name in ("reshape", "squeeze", "reduce_sum"):
        same = [n for n in node.ins[0].shape if n != 1] == [n for n in node.outs[0].shape if n != 1]
        return same and node.params.get("dimensions" if node.name == "reshape" else "") is None
    return node.name in ELEMENTWISE or node.name == "broadcast_in_dim"


def gathers_conditions(node: Op) -> bool:
    """Whether the node may be a step from some booleans to the `argmax` that chooses by them."""
    return node.name in (*_STACKING, "cumsum") and not is_inexact(node.outs[0])


def _conditions(argmax: Op) -> list[Var]:
    """The booleans of which `jnp.select` seeks the first true one, or `piecewise` the last."""
    [axis], stacked = argmax.params["axes"], argmax.ins[0]
    if isinstance(sums := stacked.node, Op) and sums.name == "cumsum":
        forward = sums.params["axis"] == axis and not sums.params["reverse"]
        if (
            forward
            and isinstance(cast := sums.ins[0].node, Op)
            and cast.name == "convert_element_type"
        ):
            stacked = cast.ins[0]
    return _rows(stacked, axis) if stacked.dtype == bool else []


def _joined_axis(node: Op) -> int:
    return node.params["axis" if node.name == "stack" else "dimension"]


def _rows(var: Var, axis: int) -> list[Var]:
    if var.shape[axis] == 1:
        return [var]
    if not isinstance(node := var.node, Op):
        return []
    if node.name in _STACKING and _joined_axis(node) == axis:
        parts = [_rows(x, axis) if node.name == "concatenate" else [x] for x in node.ins]
        return [row for part in parts for row in part] if all(parts) else []
    return []


def operands(element: Element) -> list[Element]:
    """The elements that an element of a `cond`, or of an elementwise result, reads."""
    var, view = element
    if isinstance(node := var.node, Cond):
        cases = [(branch.outs[node.outs.index(var)], view) for branch in node.branches]
        return [(node.ins[0], ()), *cases]
    assert isinstance(node, Op)
    if node.body:
        return [(node.body.outs[node.outs.index(var)], view)]
    if node.name == "broadcast_in_dim":
        view = tuple(view[axis] for axis in node.params["broadcast_dimensions"])
    elif node.name in ("argmax", "reshape", "squeeze", "reduce_sum"):
        axes = [axis for axis, size in zip(view, var.shape, strict=True) if size > 1]
        return [_along(x, axes) for x in (_conditions(node) if node.name == "argmax" else node.ins)]
    return [
        (x, tuple(axis if size > 1 else None for axis, size in zip(view, x.shape, strict=False)))
        for x in node.ins
    ]


def _along(var: Var, axes: list[int | None]) -> Element:
    remaining = iter(axes)
    return var, tuple(next(remaining) if size > 1 else None for size in var.shape)


def relation(node: Op) -> tuple[str, Var, Var]:
    """What a comparison tests. The derivative of `max` writes `x >= y` as `x == max(x, y)`."""
    x, result = node.ins
    if node.name == "eq" and isinstance(pick := result.node, Op) and pick.name in ("max", "min"):
        for same, other in (pick.ins, pick.ins[::-1]):
            if identity(same) == identity(x):
                return "ge" if pick.name == "max" else "le", same, other
    return node.name, x, result


def identity(var: Var, depth: int = 4) -> Hashable:
    """The same for two variables that are computed alike, as `x[0]` written twice is."""
    if (value := fill(var)) is not None:
        return repr(value + 0.0), var.shape
    if depth and isinstance(node := var.node, Op) and _is_repeatable(node):
        if node.name == "stop_gradient":
            return identity(node.ins[0], depth)
        if node.name == "select_n" and len(set(map(_unstopped, node.ins[1:]))) == 1:
            return identity(node.ins[1], depth)  # A batched `cond` guards its operands so.
        ins = tuple(identity(x, depth - 1) for x in node.ins)
        return node.name, repr(node.params), node.outs.index(var), ins
    return var.id


def _unstopped(var: Var) -> Var:
    return node.ins[0] if isinstance(node := var.node, Op) and node.name == "stop_gradient" else var


def parts_read(node: Op) -> list[Var] | None:
    """The arrays that a slice reads, if it cuts into a `concatenate` or a `stack` of them."""
    joined = node.ins[0].node if node.name == "slice" else None
    if not isinstance(joined, Op) or joined.name not in _STACKING:
        return None
    axis = _joined_axis(joined)
    sizes = [1 if joined.name == "stack" else x.shape[axis] for x in joined.ins]
    start, stop = node.params["start_indices"][axis], node.params["limit_indices"][axis]
    ends = zip(joined.ins, sizes, accumulate(sizes), strict=True)
    return [x for x, size, end in ends if end - size < stop and start < end]


def _is_repeatable(node: Op) -> bool:
    known = rearranges(node) or node.name in ELEMENTWISE
    plain = known or node.name in ("dot_general", "reduce_max", "reduce_min", "reduce_sum")
    return plain and len(node.ins) <= 4
