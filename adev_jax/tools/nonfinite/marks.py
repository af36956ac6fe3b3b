"""Carries marks across one operation.

An element that is not finite is marked with the number of the earliest operation that made it so.
An element that is finite has no mark, so what `where` masks, or `exp` takes back to zero, is gone.
A test of a NaN keeps its mark, because it may go on to select an infinite constant.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn

from adev_jax.analysis.catalogue import ELEMENTWISE
from adev_jax.core.arrays import is_inexact
from adev_jax.core.compat import rebind

NONE, GIVEN = 2**30, 2**30 - 1
"""No mark, and that of an argument or a constant which no line has read yet."""
_HARMLESS = 0.5


class Marked(NamedTuple):
    """An array, and the mark of each element unless it has none."""

    value: Any
    marks: np.ndarray | None = None

    @classmethod
    def given(cls, value: Any) -> "Marked":
        """An argument or a constant."""
        bad = broken(value)
        return cls(value, None if bad is None else np.where(bad, GIVEN, NONE))

    @property
    def every(self) -> np.ndarray:
        """The mark of each element."""
        return np.full(jnp.shape(self.value), NONE) if self.marks is None else self.marks


def broken(x: Any) -> np.ndarray | None:
    """Which elements are not finite, unless none is."""
    if hasattr(x, "dtype") and not is_inexact(x):
        return None
    bad = ~np.isfinite(np.asarray(x))
    return bad if bad.any() else None


def inherited(eqn: JaxprEqn, ins: Sequence[Marked], outs: Sequence[Any]) -> list[np.ndarray]:
    """For each element of each output, the earliest mark among the inputs that can break it."""
    if eqn.primitive.name == "select_n":
        which, shape = np.asarray(ins[0].value, int), jnp.shape(outs[0])
        picked = [np.where(which == i, x.every, NONE) for i, x in enumerate(ins[1:])]
        return [np.broadcast_to(reduce(np.minimum, picked, ins[0].every), shape)]
    if eqn.primitive.name in ELEMENTWISE:
        return [np.broadcast_to(reduce(np.minimum, [x.every for x in ins]), jnp.shape(outs[0]))]
    return _by_trial(eqn, ins, outs)


def of_a_test(eqn: JaxprEqn, ins: Sequence[Marked], out: Any) -> np.ndarray | None:
    """The marks of a boolean output."""
    name, shape = eqn.primitive.name, jnp.shape(out)
    marks = [
        x.every
        if name == "is_finite" or x.marks is None or broken(x.value) is None
        else np.where(np.isnan(np.asarray(x.value)), x.marks, NONE)
        for x in ins
    ]
    first = min((x.min(initial=NONE) for x in marks), default=NONE)
    if first == NONE:
        return None
    return np.broadcast_to(reduce(np.minimum, marks) if name in ELEMENTWISE else first, shape)


def _by_trial(eqn: JaxprEqn, ins: Sequence[Marked], outs: Sequence[Any]) -> list[np.ndarray]:
    """For each mark in turn, run the operation with all later ones mended, and see what breaks."""
    found = [np.full(jnp.shape(x), NONE) for x in outs]
    floats = [x.marks is not None and broken(x.value) is not None for x in ins]
    present = {
        int(m) for x, yes in zip(ins, floats, strict=True) if yes for m in np.unique(x.every)
    }
    for mark in sorted(present - {NONE}):
        trial = [_mended(x, mark) if yes else x.value for x, yes in zip(ins, floats, strict=True)]
        for marks, out in zip(found, rebind(eqn, trial), strict=True):
            if (bad := broken(out)) is not None:
                marks[bad & (marks == NONE)] = mark
    return found


def _mended(x: Marked, last: int) -> np.ndarray:
    value = np.array(x.value)
    value[(x.every > last) & (x.every != NONE)] = _HARMLESS
    return value
