"""Finds the kinks that smooth steps make, where a root folds a line at zero as `abs` does.

The norm of `x * a` is `abs(x)` times that of `a`, for a number `x`. A norm of independent draws
has a kink at one point only, which biases no second derivative. This finds common folds, but not
all of them, and can only refuse.
"""

from collections import Counter
from collections.abc import Hashable

from adev_jax.analysis.catalogue import rearranges
from adev_jax.analysis.intervals import REALS, Intervals
from adev_jax.analysis.smoothness.prover.elements import (
    Element,
    View,
    identity,
    is_elementwise,
    operands,
    whole,
)
from adev_jax.analysis.smoothness.prover.symbolic import COPIES
from adev_jax.core.graph import Draw, Op, Var, reachable
from adev_jax.distributions.base import Distribution

_DEPTH, _SUMMED = 10, -1
_SCALING = {"abs", "conj", "convert_element_type", "div", "neg", "real", *COPIES}
_LINEAR = {"add", "convert_element_type", "neg", "reduce_sum", "sub"}
_ARCS = ("acos", "cos"), ("asin", "sin")
_STD = "jax._src.numpy.reductions._std"


def fold(node: Op, intervals: Intervals) -> Var | None:
    """The random value at whose zero a square root has a kink, if one is found."""
    if node.name != "sqrt":
        return None
    if _STD in node.source.library_calls and (pair := _summed_pair(node.ins[0])):
        return pair if _is_random(pair, intervals) else None
    factors = _Factors(intervals)
    return factors.crossing(factors.of(whole(node.ins[0])), 2)


def common_factor(legs: list[Var], intervals: Intervals) -> Var | None:
    """A random factor of both legs of `hypot` that passes through zero, if one is found."""
    factors = _Factors(intervals)
    first, second = (factors.of(whole(var)) for var in legs)
    return factors.crossing(first & second, 1)


def is_a_zigzag(node: Op, intervals: Intervals) -> bool:
    """Whether the node is `arccos(cos(x))` or `arcsin(sin(x))`, for an `x` without bounds."""
    if not node.ins or not isinstance(wave := node.ins[0].node, Op):
        return False
    return (node.name, wave.name) in _ARCS and _is_unbounded(wave.ins[0], intervals)


class _Factors:
    """The elements that divide an element, and how often each does."""

    def __init__(self, intervals: Intervals) -> None:
        self.intervals = intervals
        self.vars: dict[Hashable, Var] = {}

    def crossing(self, factors: Counter[tuple[Hashable, View]], power: int) -> Var | None:
        found = (self.vars[name] for (name, _), n in factors.items() if n == power)
        return next((var for var in found if _is_unbounded(var, self.intervals)), None)

    def of(self, element: Element, depth: int = _DEPTH) -> Counter[tuple[Hashable, View]]:
        var, view = element
        self.vars[name := identity(var)] = var
        own, node = Counter([(name, view)]), var.node
        if not depth or not isinstance(node, Op) or node.body:
            return own
        if node.name == "reduce_sum" and not is_elementwise(node):
            kept, axes = iter(view), node.params["axes"]
            along = [_SUMMED if i in axes else next(kept) for i in range(len(node.ins[0].shape))]
            view = tuple(
                x if n > 1 else None for x, n in zip(along, node.ins[0].shape, strict=True)
            )
            inner = self.of((node.ins[0], view), depth - 1)
            return own | Counter({x: n for x, n in inner.items() if _SUMMED not in x[1]})
        if not is_elementwise(node):
            return own
        part = lambda i: self.of(operands(element)[i], depth - 1)
        if node.name == "mul":
            return own | (part(0) + part(1))
        if node.name in ("add", "sub"):
            return own | (part(0) & part(1))
        if node.name in ("integer_pow", "square"):
            return own | Counter({x: n * node.params.get("y", 2) for x, n in part(0).items()})
        return own | part(0) if node.name in _SCALING else own


def _summed_pair(variance: Var) -> Var | None:
    """The squares that a variance adds up, if there are two. They vanish together."""
    while isinstance(node := variance.node, Op) and node.ins and node.name != "reduce_sum":
        variance = node.ins[-1 if node.name == "select_n" else 0]
    if isinstance(node, Op) and node.ins and node.ins[0].size == 2 * variance.size:
        return node.ins[0]
    return None


def _is_random(var: Var, intervals: Intervals) -> bool:
    sites = (intervals.sites.get(x.node) for x in reachable([var]) if isinstance(x.node, Draw))
    return any(site and not site.rule.discrete for site in sites)


def _is_unbounded(var: Var, intervals: Intervals) -> bool:
    """Whether a value is affine in a draw whose support is the whole line."""

    def behind(var: Var) -> list[Var]:
        if not isinstance(node := var.node, Op):
            return []
        if node.name in ("div", "dot_general", "mul"):
            random = [x for x in node.ins if _is_random(x, intervals)]
            divides = node.name == "div" and node.ins[1] in random
            return random if len(random) == 1 and not divides else []
        return node.ins if rearranges(node) or node.name in _LINEAR else []

    draws = (x.node for x in reachable([var], behind) if isinstance(x.node, Draw))
    return any(_fills_the_line(getattr(node.site.rule, "d", None)) for node in draws)


def _fills_the_line(d: object) -> bool:
    if not isinstance(d, Distribution) or d.discrete:
        return False
    return d.bounds == REALS and type(d).support is Distribution.support
