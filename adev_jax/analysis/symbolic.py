"""Evaluates the elementwise operations behind a variable as a polynomial."""

import math
import operator
from collections.abc import Callable, Hashable, Mapping
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from adev_jax.analysis.catalogue import ELEMENTWISE, REARRANGING
from adev_jax.analysis.constants import fill, is_real
from adev_jax.analysis.polynomial import Atom, Polynomial, number, opaque
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Cond, Node, Op, Var

View = tuple[int | None, ...]
"""For each axis of a variable, the axis of the root along which it varies."""
Element = tuple[Var, View]

MAX_DEPTH = 100
RELATIONS = {name: getattr(operator, name) for name in ("eq", "ge", "gt", "le", "lt", "ne")}
_IDENTITIES = {"copy", "name", "sharding_constraint", "stop_gradient"}
_NUMERIC: dict[str, Callable[..., Any]] = {
    **{x: getattr(np, x) for x in ["abs", "ceil", "cos", "cosh", "exp", "exp2", "expm1", "floor", "log", "log1p"]},
    **{x: getattr(np, x) for x in ["sign", "sin", "sinh", "sqrt", "tan", "tanh", "cbrt"]},
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "asinh": np.arcsinh,
    "erf": special.erf, "erfc": special.erfc, "lgamma": special.gammaln, "logistic": special.expit,
    "max": np.maximum, "min": np.minimum, "pow": np.power, "rsqrt": lambda x: 1 / np.sqrt(x),
    "clamp": lambda low, x, high: np.clip(x, low, high), "is_finite": np.isfinite,
    "reciprocal": np.reciprocal,
}  # fmt: skip


def sees_through(node: Op) -> bool:
    """Whether the evaluator expands this operation, or takes its result as an unknown."""
    known = node.name in ELEMENTWISE or node.name == "broadcast_in_dim"
    return known and all(map(is_real, (*node.ins, *node.outs)))


def depth_of(node: Node) -> int:
    """How many elementwise steps the node is, to the evaluator; `MAX_DEPTH` if it is opaque."""
    if isinstance(node, Op) and node.body and node.name == "custom_jvp_call":
        return 1 + sum(map(depth_of, node.body.nodes))
    return 1 if isinstance(node, Op) and sees_through(node) else MAX_DEPTH


def whole(var: Var) -> Element:
    """A generic element of the root."""
    return var, tuple(axis if size > 1 else None for axis, size in enumerate(var.shape))


def operands(element: Element) -> list[Element]:
    """The elements of the inputs that an element of an elementwise result reads."""
    var, view = element
    assert isinstance(node := var.node, Op)
    if node.name == "broadcast_in_dim":
        view = tuple(view[axis] for axis in node.params["broadcast_dimensions"])
    return [
        (x, tuple(axis if size > 1 else None for axis, size in zip(view, x.shape, strict=False)))
        for x in node.ins
    ]


def _name(var: Var, depth: int = 4) -> Hashable:
    """The same for two variables that pick the same elements, as `x[0]` written twice does."""
    if (value := fill(var)) is not None:
        return value, var.shape
    if depth and isinstance(node := var.node, Op) and node.name in REARRANGING:
        ins = tuple(_name(x, depth - 1) for x in node.ins)
        return node.name, repr(node.params), node.outs.index(var), ins
    return var.id


class Evaluator:
    """Evaluates elements, with some atoms of an earlier evaluation replaced."""

    def __init__(
        self,
        earlier: "Evaluator | None" = None,
        replaced: Mapping[Atom, Polynomial] | None = None,
        forced: Mapping[Element, Polynomial] | None = None,
    ) -> None:
        self.values = dict(forced or {})
        for element, value in earlier.values.items() if earlier and replaced else ():
            if replaced and value.atom in replaced:
                self.values.setdefault(element, replaced[value.atom])
        self.scale = 0.0
        """The largest constant that was added, which sets the size of rounding errors."""

    def __call__(self, element: Element, depth: int = 0) -> Polynomial:
        if element not in self.values:
            with np.errstate(all="ignore"):
                self.values[element] = self._expand(element, depth + 1)
        return self.values[element]

    def _expand(self, element: Element, depth: int) -> Polynomial:
        (var, view), node = element, element[0].node
        if (value := fill(var)) is not None:
            return number(value)
        if depth < MAX_DEPTH and isinstance(node, Cond):
            cases = [(branch.outs[node.outs.index(var)], view) for branch in node.branches]
            return self._select([(node.ins[0], ()), *cases], depth)
        if depth < MAX_DEPTH and isinstance(node, Op):
            if node.name == "select_n" and sees_through(node):
                return self._select(operands(element), depth)
            if sees_through(node):
                return self._apply(node, [self(x, depth) for x in operands(element)])
            if node.body and node.name == "custom_jvp_call":
                return self((node.body.outs[node.outs.index(var)], view), depth)
        return opaque((_name(var), view))

    def _select(self, elements: list[Element], depth: int) -> Polynomial:
        which, cases = self(elements[0], depth), elements[1:]
        if which.value in range(len(cases)):
            return self(cases[int(which.value or 0)], depth)
        return opaque("select", which, *(self(case, depth) for case in cases))

    def _apply(self, node: Op, args: list[Polynomial]) -> Polynomial:
        name, x, y, out = node.name, args[0], args[-1], node.outs[0]
        if name in _IDENTITIES or name == "broadcast_in_dim":
            return x
        if name == "convert_element_type":
            if is_inexact(out) or np.can_cast(node.ins[0].dtype, out.dtype):
                return x
            if x.value is not None:
                return number(x.value != 0 if out.dtype == bool else np.trunc(x.value))
        if name in RELATIONS:
            if node.ins[0] is node.ins[1] and x.value is None:
                return number(RELATIONS[name](0, 0))
            if x.value is not None and y.value is not None:
                return number(RELATIONS[name](x.value, y.value))
            if (gap := (x - y).value) is not None:
                return number(RELATIONS[name](gap, 0))
        if out.dtype == bool:
            if name in ("and", "or", "not"):
                return {"and": x * y, "or": x + y - x * y, "not": number(1) - x}[name]
        elif name in ("add", "sub"):
            finite = (abs(arg.offset) for arg in args if math.isfinite(arg.offset))
            self.scale = max([self.scale, *finite])
            return x + y if name == "add" else x - y
        elif name in ("mul", "square", "neg"):
            return x * (number(-1) if name == "neg" else y)
        elif name == "div" and is_inexact(out):
            return x * _function("reciprocal", [y])
        elif name == "integer_pow" and abs(power := node.params["y"]) <= 8:
            product = reduce(operator.mul, [x] * abs(power), number(1))
            return product if power >= 0 else _function("reciprocal", [product])
        elif name in ("max", "min") and (gap := (x - y).value) is not None and math.isfinite(gap):
            return x if (gap > 0) == (name == "max") else y
        return _function(name if name in _NUMERIC else (name, repr(node.params)), args)


def _function(name: Any, args: list[Polynomial]) -> Polynomial:
    values = [arg.value for arg in args]
    if name in _NUMERIC and None not in values:
        return number(_NUMERIC[name](*map(np.float64, values)))
    return opaque(name, *args)
