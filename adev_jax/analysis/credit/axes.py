"""Which axes of its input a primitive keeps apart, and where they go in its output."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from adev_jax.analysis.catalogue import ELEMENTWISE
from adev_jax.analysis.constants import constant
from adev_jax.analysis.credit.ties import Tie, looking_back, reshaped
from adev_jax.core.graph import Op, Var

AxisMap = dict[int, int]
_RULES: dict[str, Callable[[Op, int], AxisMap]] = {}


def follow(node: Op, i: int, out: Var, tie: Tie) -> Iterator[Tie]:
    """What a tie on an axis of input `i` becomes in an output. Nothing, where axes may mix."""
    assert isinstance(tie.axis, int)
    name, params, shape = node.name, node.params, node.ins[i].shape
    if name == "reshape" and params["dimensions"] is None:
        yield from reshaped(tie, shape, out.shape)
    elif name.startswith("cum") and name in _RULES and tie.axis == params["axis"]:
        yield from looking_back(tie, shape[tie.axis], params["reverse"], inclusive=True)
    elif name in _RULES:
        axis = _RULES[name](node, i).get(tie.axis)
        if axis is not None and out.shape[axis : axis + 1] == (shape[tie.axis],):
            yield tie._replace(axis=int(axis))  # Some of JAX's rules give NumPy integers.


def _rule(*names: str) -> Callable[[Callable[[Op, int], AxisMap]], None]:
    """Register a map of axes. `follow` drops an axis whose length changes."""
    return lambda rule: _RULES.update(dict.fromkeys(names, rule))


def _others(var: Var, skip: Iterable[int] = ()) -> list[int]:
    return sorted(set(range(len(var.shape))) - set(skip))


def _same(axes: Iterable[int]) -> AxisMap:
    return {axis: axis for axis in axes}


def _packed(axes: Iterable[int], start: int = 0) -> AxisMap:
    return {axis: i for i, axis in enumerate(axes, start)}


@_rule(*ELEMENTWISE, "device_put", "optimization_barrier", "slice", "dynamic_slice", "split")
def _(node: Op, i: int) -> AxisMap:
    ranks = {len(var.shape) for var in (node.ins[i], node.outs[0])}
    return _same(_others(node.ins[i])) if len(ranks) == 1 else {}


@_rule("concatenate", "dynamic_update_slice", "tile", "random_bits", "random_split")
def _(node: Op, i: int) -> AxisMap:
    return _same(_others(node.ins[i]))


@_rule("random_fold_in", "random_seed", "random_unwrap", "random_wrap")
def _(node: Op, i: int) -> AxisMap:
    return _same(_others(node.ins[i])[: len(node.outs[0].shape)])


@_rule("broadcast_in_dim")
def _(node: Op, i: int) -> AxisMap:
    return dict(enumerate(node.params["broadcast_dimensions"]))


@_rule("transpose")
def _(node: Op, i: int) -> AxisMap:
    return _packed(node.params["permutation"])


@_rule("argmax", "argmin", *(f"reduce_{x}" for x in ("and", "max", "min", "or", "prod", "sum")))
def _(node: Op, i: int) -> AxisMap:
    return _packed(_others(node.ins[i], node.params["axes"]))


@_rule("squeeze", "reduce")
def _(node: Op, i: int) -> AxisMap:
    return _packed(_others(node.ins[i], node.params["dimensions"]))


@_rule("unstack")
def _(node: Op, i: int) -> AxisMap:
    return _packed(_others(node.ins[i], [node.params["axis"]]))


@_rule("stack")
def _(node: Op, i: int) -> AxisMap:
    return dict(enumerate(_others(node.outs[0], [node.params["axis"]])))


@_rule("cumlogsumexp", "cummax", "cummin", "cumprod", "cumsum", "top_k")
def _(node: Op, i: int) -> AxisMap:
    return _same(_others(node.ins[i], [node.params["axis"]]))


@_rule("sort")
def _(node: Op, i: int) -> AxisMap:
    return _same(_others(node.ins[i], [node.params["dimension"]]))


@_rule("rev")
def _(node: Op, i: int) -> AxisMap:
    return _same(_others(node.ins[i], node.params["dimensions"]))


@_rule("pad")
def _(node: Op, i: int) -> AxisMap:
    return _same(a for a, widths in enumerate(node.params["padding_config"]) if not any(widths))


@_rule("cholesky", "eigh", "lu", "qr", "svd", "triangular_solve")
def _(node: Op, i: int) -> AxisMap:
    return _same(_others(node.ins[i])[:-2])


@_rule("reduce_window_max", "reduce_window_min", "reduce_window_sum")
def _(node: Op, i: int) -> AxisMap:
    names = "window_dimensions", "window_strides", "base_dilation", "padding"
    windows = enumerate(zip(*(node.params[name] for name in names), strict=True))
    return _same(axis for axis, window in windows if window == (1, 1, 1, (0, 0)))


@_rule("conv_general_dilated")
def _(node: Op, i: int) -> AxisMap:
    dims = node.params["dimension_numbers"]
    grouped = node.params["batch_group_count"] > 1
    return {} if i or grouped else {dims.lhs_spec[0]: dims.out_spec[0]}


@_rule("dot_general")
def _(node: Op, i: int) -> AxisMap:
    summed, batch = node.params["dimension_numbers"]
    free = [_others(node.ins[j], (*summed[j], *batch[j])) for j in (0, 1)]
    return _packed(batch[i]) | _packed(free[i], len(batch[i]) + i * len(free[0]))


@_rule("gather")
def _(node: Op, i: int) -> AxisMap:
    dims = node.params["dimension_numbers"]
    batch = _others(node.outs[0], dims.offset_dims)
    if i == 1:
        return dict(enumerate(batch))
    windows = _others(node.ins[0], (*dims.collapsed_slice_dims, *dims.operand_batching_dims))
    lanes = (batch[axis] for axis in dims.start_indices_batching_dims)
    pairs = zip((*windows, *dims.operand_batching_dims), (*dims.offset_dims, *lanes), strict=True)
    kept = dict(pairs)
    for axis in dims.start_index_map:
        # On a diagonal, one output axis counts through several. It can be tied to only one.
        if (counter := _counted_along(node, axis)) is not None and counter not in kept.values():
            kept[axis] = counter
    return kept


def _counted_along(gather: Op, axis: int) -> int | None:
    """The output axis that counts through `axis` of the operand, as in `x[arange(n), y]`."""
    dims, (operand, indices) = gather.params["dimension_numbers"], gather.ins
    if gather.params["slice_sizes"][axis] != 1:
        return None
    column, node = dims.start_index_map.index(axis), indices.node
    if isinstance(node, Op) and node.name == "concatenate":
        last = node.params["dimension"] == len(indices.shape) - 1
        if last and all(part.shape[-1] == 1 for part in node.ins):
            indices, column = node.ins[column], 0
    if (values := constant(indices)) is None:
        return None
    for i, out_axis in enumerate(_others(gather.outs[0], dims.offset_dims)):
        along = np.moveaxis(values[..., column], i, -1)
        if along.shape[-1] == operand.shape[axis] and (along == np.arange(along.shape[-1])).all():
            return out_axis
    return None


@_rule("scatter", "scatter-add", "scatter-max", "scatter-min", "scatter-mul", "scatter-sub")
def _(node: Op, i: int) -> AxisMap:
    dims = node.params["dimension_numbers"]
    if i == 0:
        return _same(_others(node.ins[0]))
    lanes = dict(zip(dims.scatter_indices_batching_dims, dims.operand_batching_dims, strict=True))
    if i == 1:
        return lanes
    windows = _others(node.ins[0], (*dims.inserted_window_dims, *dims.operand_batching_dims))
    batch = _others(node.ins[2], dims.update_window_dims)
    # A window that is indexed may be shifted, even at full length.
    pairs = zip(dims.update_window_dims, windows, strict=True)
    fixed = {a: b for a, b in pairs if b not in dims.scatter_dims_to_operand_dims}
    return fixed | {batch[axis]: out for axis, out in lanes.items()}
