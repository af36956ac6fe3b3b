"""Factors of a pivot that pass through zero as the parameters move.

The chance that `a * x + b > 0` is continuous in `a` and `b`, except where both are zero. So if `b`
vanishes with `a`, as in `a * x > 0`, the zero of `a` is a boundary that no root of `x` lies on.
"""

from collections.abc import Callable, Iterable
from functools import cache, cached_property
from typing import Any

import jax
import numpy as np

from adev_jax.analysis.catalogue import REARRANGING
from adev_jax.analysis.constants import constant, fill
from adev_jax.analysis.intervals import Intervals
from adev_jax.analysis.places import Place
from adev_jax.analysis.thresholds.sources import original
from adev_jax.analysis.thresholds.twins import Twins
from adev_jax.analysis.thresholds.ways import Formula
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Block, Cond, Loop, Op, Var, parents, reachable

_KEEP_ZERO = {
    "abs", "asinh", "atan", "broadcast_in_dim", "cbrt", "convert_element_type", "copy", "div",
    "erf", "expm1", "integer_pow", "log1p", "neg", "reshape", "sinh", "sqrt", "square", "squeeze",
    "tanh",
}  # fmt: skip
"""These are zero where their first input is."""
_COMBINE = {"add", "add_any", "max", "min", "select_n", "sub"}
"""These are zero where all their real inputs are."""


class Factors:
    """`is_swept` tells whether a variable both moves and has a density."""

    def __init__(self, block: Block, intervals: Intervals, is_swept: Callable[[Var], bool]) -> None:
        self.block, self.intervals, self.is_swept = block, intervals, is_swept
        self.may_cross, self._vanishes = cache(self._may_cross), cache(self._vanishes_with)

    @cached_property
    def _twins(self) -> Twins:
        return Twins(self.block)

    def _may_cross(self, var: Var) -> bool:
        """Whether the parameters can carry a variable to zero with a positive rate."""
        risky = lambda x: self.is_swept(x) and self.intervals.may_vanish(x)
        behind = reachable([var], lambda x: _parts(x) if risky(x) else [])
        return any(risky(x) and not _parts(x) for x in behind)

    def vanish_together(self, factors: Iterable[Var], values: Iterable[Var]) -> bool:
        """Whether some part of a factor can cross zero, and is a factor of all these values."""
        parts, values = filter(self.may_cross, reachable(factors, _factors)), list(values)
        return any(all(self._vanishes(x, part) for x in values) for part in parts)

    def is_always_zero(self, value: Formula, where: np.ndarray) -> bool:
        """Whether some entry of a formula is zero, at arbitrary values of all that it reads."""

        def read(place: Place) -> Any:
            if (known := constant((place := original(place)).var)) is not None:
                return np.array(known[place.index], ndmin=place.rank)
            digits = (place.var.id, *place.coordinates)
            angle = sum(np.sqrt(2 + 3 * i) * x for i, x in enumerate(digits))
            return np.array(0.5 + np.sin(angle) / 4, np.float32, ndmin=place.rank)

        with jax.core.eval_context():
            return bool((where & (np.asarray(value.value(read)) == 0)).any())

    def _vanishes_with(self, var: Var, part: Var, depth: int = 12) -> bool:
        if fill(var) == 0 or self._twins.number(var) == self._twins.number(part):
            return True
        if not isinstance(node := var.node, Op) or not depth:
            return False
        vanishes = lambda x: self._vanishes(x, part, depth - 1)
        if node.name in ("dot_general", "reduce_sum") and part.size == 1:
            return any(map(vanishes, node.ins))
        if node.name in _COMBINE:
            return all(map(vanishes, filter(is_inexact, node.ins)))
        return any(map(vanishes, _factors(var)))


def _factors(var: Var) -> list[Var]:
    """Inputs at whose zeros a variable is zero."""
    if not isinstance(node := var.node, Op):
        return []
    return node.ins if node.name == "mul" else node.ins[:1] if node.name in _KEEP_ZERO else []


def _parts(var: Var) -> list[Var]:
    """Variables of which one must be zero for this one to change its sign, if that is known."""
    node = var.node
    chooses = isinstance(node, Op) and node.name in (*REARRANGING, "cumprod", "select_n")
    if chooses or isinstance(node, Cond | Loop):
        return list(filter(is_inexact, parents(var)))
    return node.ins if isinstance(node, Op) and node.name == "div" else _factors(var)
