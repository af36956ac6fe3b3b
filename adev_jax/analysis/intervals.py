"""Bounds on the values of variables, which show that some comparisons never change."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from adev_jax.analysis.constants import fill, is_real
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Const, Draw, Op, Var
from adev_jax.core.site import Site

Interval = tuple[float, float]
_REALS = (-math.inf, math.inf)
_TINY, _HUGE, _MAX_DEPTH = 1e-300, 1e300, 40
_FIRST_INPUT = {
    "broadcast_in_dim", "copy", "dynamic_slice", "gather", "reduce_max", "reduce_min", "reshape",
    "rev", "slice", "squeeze", "stop_gradient", "tile", "transpose", "split", "unstack",
}  # fmt: skip
_INCREASING: dict[str, Callable[[float], float]] = {
    "exp": lambda x: max(np.exp(x), _TINY),
    "expm1": np.expm1,
    "logistic": lambda x: np.clip(1 / (1 + np.exp(-x)), _TINY, 1 - 2**-53),
    "tanh": lambda x: np.clip(np.tanh(x), 2**-53 - 1, 1 - 2**-53),
    "sqrt": lambda x: np.sqrt(max(x, 0)),
    "log": lambda x: np.log(max(x, 0)),
    "log1p": lambda x: np.log1p(max(x, -1)),
}


class Intervals:
    """Works back from a variable on demand. An open bound at zero is kept as a tiny number."""

    def __init__(self, sites: Mapping[Draw, Site]) -> None:
        self.sites = sites
        self.known: dict[Var, Interval] = {}

    def apart(self, a: Var, b: Var) -> bool:
        """Whether no element of `a` can equal an element of `b`."""
        (a_low, a_high), (b_low, b_high) = self.of(a), self.of(b)
        return a_high < b_low or b_high < a_low

    def of(self, var: Var, depth: int = 0) -> Interval:
        """An interval that holds every element of `var` that is not NaN."""
        if var not in self.known:
            with np.errstate(all="ignore"):
                low, high = self._find(var, depth) if depth < _MAX_DEPTH else _REALS
            self.known[var] = (low, high) if low <= high else _REALS
        return self.known[var]

    def _find(self, var: Var, depth: int) -> Interval:
        node = var.node
        if (value := fill(var)) is not None:
            return value, value
        if not is_real(var) or not var.size:
            return _REALS
        if isinstance(var, Const):
            values = np.asarray(var.value, np.float64)
            return values.min(), values.max()
        if isinstance(node, Draw):
            return self.sites[node].rule.bounds
        if not isinstance(node, Op) or not is_inexact(var):
            return (0, 1) if var.dtype == bool else _REALS
        if node.body and node.name == "custom_jvp_call":
            low, high = self.of(node.body.outs[node.outs.index(var)], depth + 1)
            if "jax._src.nn.functions.softplus" in node.source.library_calls:
                low = max(low, _TINY)
            return low, high
        return _apply(node, [self.of(x, depth + 1) for x in node.ins])


def _apply(node: Op, ins: list[Interval]) -> Interval:
    name, (low, high) = node.name, ins[0] if ins else _REALS
    if name in _FIRST_INPUT or name == "convert_element_type":
        return low, high
    if name in _INCREASING:
        return _INCREASING[name](low), _INCREASING[name](high)
    if name in ("concatenate", "stack", "select_n"):
        cases = ins[name == "select_n" :]
        return min(x[0] for x in cases), max(x[1] for x in cases)
    if name in ("max", "min"):
        pick = max if name == "max" else min
        return pick(low, ins[1][0]), pick(high, ins[1][1])
    if name == "neg":
        return -high, -low
    if name == "add":
        return low + ins[1][0], high + ins[1][1]
    if name == "sub":
        return low - ins[1][1], high - ins[1][0]
    if name in ("abs", "square") or (name == "integer_pow" and node.params["y"] % 2 == 0):
        return _TINY if low > 0 or high < 0 else 0, math.inf
    if name in ("reduce_sum", "cumsum", "pow") and low >= 0 and node.ins[0].size:
        return min(low, _TINY), math.inf
    if name == "mul":
        return _product(ins[0], ins[1])
    if name == "div" and ins[1][0] > 0:
        return _product(ins[0], (1 / min(ins[1][1], _HUGE), 1 / ins[1][0]))
    return (-1, 1) if name in ("sin", "cos") else _REALS


def _product(a: Interval, b: Interval) -> Interval:
    corners = [0.0 if x == 0 or y == 0 else x * y for x in a for y in b]
    positive = a[0] > 0 and b[0] > 0
    return max(min(corners), _TINY) if positive else min(corners), max(corners)
