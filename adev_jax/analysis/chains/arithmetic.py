"""Interval arithmetic on whole numbers, for many cases at once."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from adev_jax.analysis.catalogue import COMPARISONS, ELEMENTWISE, rearranges
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Op, Var


class Range(NamedTuple):
    """Bounds on whole numbers. They are scalars, or have an entry for each case."""

    low: Any
    high: Any


FLAG, WHOLE = Range(0.0, 1.0), Range(-np.inf, np.inf)
_DATA = {"dynamic_slice": [0], "dynamic_update_slice": [0, 1], "gather": [0], "scatter": [0, 2]}
_PICKING = "cummax", "cummin", "reduce_max", "reduce_min"
_ROUNDING = "ceil", "floor", "round"


def anything(var: Var) -> Range | None:
    """What its type says of a variable. None stands for numbers that may not be whole."""
    return FLAG if var.dtype == bool else None if is_inexact(var) else WHOLE


def hull(*ranges: Range | None) -> Range | None:
    """One range for all these, in all their cases."""
    known = [x for x in ranges if x]
    if len(known) < len(ranges):
        return None
    return Range(min(np.min(x.low) for x in known), max(np.max(x.high) for x in known))


def selected(index: Range, cases: list[Range | None]) -> Range | None:
    """The range of `cases[index]`."""
    known, last = [x for x in cases if x], len(cases) - 1
    if len(known) <= last:
        return None
    taken = [
        (np.minimum(index.low, last) <= i) & (i <= np.maximum(index.high, 0))
        for i in range(last + 1)
    ]
    lows = (np.where(on, x.low, np.inf) for on, x in zip(taken, known, strict=True))
    highs = (np.where(on, x.high, -np.inf) for on, x in zip(taken, known, strict=True))
    return Range(reduce(np.minimum, lows), reduce(np.maximum, highs))


def result(node: Op, out: Var, ins: list[Range | None]) -> Range | None:
    """The range of an output of a primitive."""
    name, known = node.name, [x for x in ins if x]
    if name == "select_n":
        return selected(ins[0] or WHOLE, ins[1:])
    if rearranges(node) or name in _PICKING:
        data = [ins[i] for i in _DATA.get(name, range(len(ins)))]
        is_a_copy = len(ins) == 1 and node.ins[0].size in (1, out.size) and _keeps_order(node)
        return data[0] if is_a_copy else hull(*data)
    if name in ("argmax", "argmin"):
        return Range(0, node.ins[0].shape[node.params["axes"][0]] - 1)
    if name == "iota":
        return Range(0, out.shape[node.params["dimension"]] - 1)
    if node.params.get("name") == "searchsorted":
        return Range(0, max(node.ins[0].shape))
    if len(known) < len(ins) or not ins:
        return Range(-1, 1) if name == "sign" else WHOLE if name in _ROUNDING else anything(out)
    with np.errstate(all="ignore"):
        found = _elementwise(node, *known) if name in ELEMENTWISE else _summed(node, *known)
    return found or anything(out)


def _keeps_order(node: Op) -> bool:
    return node.ins[0].size == 1 or node.name not in ("rev", "transpose", "reshape")


def _summed(node: Op, *ins: Range) -> Range | None:
    first, last = hull(ins[0]) or WHOLE, hull(ins[-1]) or WHOLE
    if node.name == "reduce_sum":
        return _times(first, Range(*[node.ins[0].size // max(node.outs[0].size, 1)] * 2))
    if node.name == "scatter-add":
        added = _times(last, Range(0, 1 if node.params["unique_indices"] else node.ins[2].size))
        return Range(first.low + added.low, first.high + added.high)
    return None


def _elementwise(node: Op, a: Range, b: Range = WHOLE, c: Range = WHOLE) -> Range | None:
    name, is_flag = node.name, node.outs[0].dtype == bool
    if name in COMPARISONS:
        return _compared(name[:2], a, b)
    size = Range(np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(a.high, -a.low))
    match name:
        case "convert_element_type":
            return _compared("ne", a, Range(0, 0)) if is_flag else a
        case "add":
            return Range(a.low + b.low, a.high + b.high)
        case "sub":
            return Range(a.low - b.high, a.high - b.low)
        case "neg":
            return Range(-a.high, -a.low)
        case "mul":
            return _times(a, b)
        case "abs":
            return size
        case "sign":
            return Range(np.sign(a.low), np.sign(a.high))
        case "clamp":
            return Range(*map(np.minimum, map(np.maximum, a, b), c))
        case "min" | "and" if is_flag or name == "min":
            return Range(*map(np.minimum, a, b))
        case "max" | "or" if is_flag or name == "max":
            return Range(*map(np.maximum, a, b))
        case "not" if is_flag:
            return Range(1 - a.high, 1 - a.low)
        case "and" | "or" | "xor" if np.min(a.low) >= 0 and np.min(b.low) >= 0:
            return Range(0, 2 ** np.ceil(np.log2(np.maximum(a.high, b.high) + 1)) - 1)
        case "div" if np.min(b.low) > 0 and not is_inexact(node.outs[0]):
            return Range(*map(np.trunc, _times(a, Range(1 / b.high, (1 + 1e-9) / b.low))))
        case "rem" if np.min(b.low) > 0:
            exact, rest = (a.low == a.high) & (b.low == b.high), np.fmod(a.low, b.low)
            low, high = np.clip(a.low, 1 - b.high, 0), np.clip(a.high, 0, b.high - 1)
            return Range(np.where(exact, rest, low), np.where(exact, rest, high))
    return a if name in _ROUNDING else None


def _times(a: Range, b: Range) -> Range:
    corners = [np.where((x == 0) | (y == 0), 0, x * y) for x in a for y in b]
    return Range(reduce(np.minimum, corners), reduce(np.maximum, corners))


def _compared(relation: str, a: Range, b: Range) -> Range:
    if relation in ("gt", "le"):
        a, b = b, a
    always, ever = a.high < b.low, a.low < b.high
    if relation in ("eq", "ne"):
        always, ever = always | (b.high < a.low), ever | (b.low < a.high)
    if relation in ("eq", "ge", "le"):
        always, ever = np.logical_not(ever), np.logical_not(always)
    return Range(1.0 * always, 1.0 * ever)
