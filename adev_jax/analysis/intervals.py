"""Bounds on the values of variables, which show that some comparisons never change.

The invariant: the interval of a variable holds each of its elements that is not NaN, in exact
arithmetic, whatever the inputs and the draws. An end is open only where it cannot be reached.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np
from scipy import special

from adev_jax.analysis.constants import fill, is_real
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Cond, Const, Draw, Loop, Op, Var, parents
from adev_jax.core.site import Site

Interval = tuple[float, float]
REALS = (-math.inf, math.inf)
_TINY, _ALMOST_ONE, _MAX_DEPTH = 1e-300, 1 - 2**-53, 60
_FIRST_INPUT = {
    "broadcast_in_dim", "convert_element_type", "copy", "dynamic_slice", "reduce_max", "reduce_min",
    "reshape", "rev", "slice", "sort", "split", "squeeze", "stage", "stop_gradient", "tile",
    "transpose", "unstack", "adev_gated",
}  # fmt: skip
_INCREASING: dict[str, Callable[[float], float]] = {
    "atan": np.arctan,
    "erf": special.erf,
    "exp": lambda x: max(np.exp(x), _TINY),
    "expm1": np.expm1,
    "log": lambda x: np.log(x) if x > _TINY else -math.inf,
    "log1p": lambda x: np.log1p(x) if x > -_ALMOST_ONE else -math.inf,
    "logistic": lambda x: np.clip(special.expit(x), _TINY, _ALMOST_ONE),
    "sqrt": lambda x: np.sqrt(x) if x > _TINY else max(x, 0),
    "tanh": lambda x: np.clip(np.tanh(x), -_ALMOST_ONE, _ALMOST_ONE),
}
_POSITIVE = {"jax._src.nn.functions.softplus"}
_SHARES = {"jax._src.nn.functions.softmax", "jax._src.ops.special.softmax"}


def decide(relation: str, a: Interval, b: Interval) -> bool | None:
    """The result of a comparison, if it is the same throughout these intervals."""
    if relation in ("gt", "le"):
        a, b = b, a
    if relation in ("lt", "gt", "ge", "le"):
        below = True if a[1] < b[0] else False if a[0] >= b[1] else None
        return below if below is None or relation in ("lt", "gt") else not below
    return relation == "ne" if a[1] < b[0] or b[1] < a[0] else None


class Intervals:
    """Works back from a variable on demand. An open bound at zero is kept as a tiny number."""

    def __init__(self, sites: Mapping[Draw, Site]) -> None:
        self.sites = sites
        self.known: dict[Var, Interval] = {}

    def of(self, var: Var, depth: int = 0) -> Interval:
        """An interval that holds every element of `var` that is not NaN."""
        if var not in self.known and depth < _MAX_DEPTH:
            self.known[var] = REALS  # A carry that is reached from itself may be anything.
            with np.errstate(all="ignore"):
                low, high = self._find(var, depth + 1)
            low = _TINY if 0 < low < 1e-250 else low
            self.known[var] = (float(low), float(high)) if low <= high else REALS
        return self.known.get(var, REALS)

    def may_vanish(self, var: Var) -> bool:
        """Whether zero is in the interval of `var`."""
        low, high = self.of(var)
        return low <= 0 <= high

    def _find(self, var: Var, depth: int) -> Interval:
        node = var.node
        if (value := fill(var)) is not None:
            return value, value
        if not is_real(var) or not var.size:
            return REALS
        if isinstance(var, Const):
            values = np.asarray(var.value, np.float64)
            return values.min(), values.max()
        if isinstance(node, Draw):
            return self.sites[node].rule.bounds
        if not is_inexact(var):
            value = _whole_number(var)
            return (value, value) if value is not None else (0, 1) if var.dtype == bool else REALS
        if isinstance(node, Cond | Loop):
            return _hull([self.of(x, depth) for x in parents(var)[isinstance(node, Cond) :]])
        if not isinstance(node, Op):
            return REALS
        if node.body and node.name == "custom_jvp_call":
            low, high = self.of(node.body.outs[node.outs.index(var)], depth)
            positive = not _POSITIVE.isdisjoint(node.source.library_calls)
            return max(low, _TINY) if positive else low, high
        numbers = (x for x in node.ins if node.name != "select_n" or not math.isnan(fill(x) or 0))
        low, high = _apply(node, [self.of(x, depth) for x in numbers])
        if node.name in ("exp", "logistic") and low == _TINY and self._has_no_floor(node.ins[0]):
            return 0, high
        return (low, min(high, 1)) if low >= 0 and _is_a_share(node) else (low, high)

    def _has_no_floor(self, var: Var, steps: int = 4) -> bool:
        """Whether a value may be infinite, as `log(relu(x))` is, and not merely unbounded."""
        if not steps or not isinstance(node := var.node, Op):
            return False
        if node.name in ("div", "log") and self.of(node.ins[-1])[0] == 0:
            return True
        linear = node.name in _FIRST_INPUT or node.name in ("add", "div", "mul", "neg", "sub")
        return linear and any(self._has_no_floor(x, steps - 1) for x in node.ins)


def _whole_number(var: Var) -> float | None:
    """The value of a count such as `n - ddof`."""
    if isinstance(node := var.node, Op) and node.name == "sub":
        a, b = map(fill, node.ins)
        return None if a is None or b is None or a < b else a - b
    return None


def _is_a_share(node: Op) -> bool:
    """Whether the node is the quotient of `softmax`, and not one of its derivative."""
    if node.name != "div" or _SHARES.isdisjoint(node.source.library_calls):
        return False
    return isinstance(top := node.ins[0].node, Op) and top.name == "exp"


def _apply(node: Op, ins: list[Interval]) -> Interval:
    name, (low, high) = node.name, ins[0] if ins else REALS
    if name in _FIRST_INPUT and (name != "sort" or len(ins) == 1):
        return low, high
    if name == "gather":
        value = node.params["fill_value"]
        return (low, high) if value is None or value != value else _hull([ins[0], (value, value)])
    if name in _INCREASING:
        return _INCREASING[name](low), _INCREASING[name](high)
    if name in ("concatenate", "pad", "select_n", "stack"):
        return _hull(ins[name == "select_n" :] or [REALS])
    if name in ("max", "min"):
        pick = max if name == "max" else min
        return pick(low, ins[1][0]), pick(high, ins[1][1])
    if name == "clamp":
        return min(max(low, ins[1][0]), ins[2][0]), min(max(high, ins[1][1]), ins[2][1])
    if name == "neg":
        return -high, -low
    if name == "add":
        return low + ins[1][0], high + ins[1][1]
    if name == "sub":
        return low - ins[1][1], high - ins[1][0]
    size = max(low, -high, 0), max(high, -low)
    if name == "abs":
        return size
    if name == "square" or (name == "mul" and node.ins[0] is node.ins[1]):
        return _product(size, size)
    if name == "integer_pow" and (low >= 0 or node.params["y"] % 2 == 0):
        ends = np.array(size, np.float64) ** node.params["y"]
        return max(ends.min(), _TINY * (size[0] > 0)), ends.max()
    if name in ("cumsum", "pow", "reduce_prod", "reduce_sum", "rsqrt") and low >= 0:
        return min(low, _TINY) if node.ins[0].size else 0, math.inf
    if name == "mul":
        return _product(ins[0], ins[1])
    if name == "div" and ins[1][0] >= 0 and ins[1][1] > 0:
        least, most = ins[1]
        return _product(ins[0], (max(1 / most, _TINY), 1 / least if least > _TINY else math.inf))
    return (-1, 1) if name in ("sin", "cos", "sign") else REALS


def _hull(parts: list[Interval]) -> Interval:
    return min(x[0] for x in parts), max(x[1] for x in parts)


def _product(a: Interval, b: Interval) -> Interval:
    corners = [0.0 if x == 0 or y == 0 else x * y for x in a for y in b]
    positive = a[0] > 0 and b[0] > 0
    low = _TINY if positive and min(a[0], b[0], *corners) <= _TINY else min(corners)
    return low, max(corners)
