"""Claims on keys, and whether two of them can be claims on the same random numbers.

The *children* of a key are numbered: `split(key)[i]` and `fold_in(key, i)` are both child `i`. A
claim takes some children of some keys, or else those keys whole, with all their children.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adev_jax.analysis.keys.tables import Table, loops_around
from adev_jax.analysis.keys.views import Branches
from adev_jax.core.graph import Loop, Var
from adev_jax.core.source import Source


@dataclass(eq=False)
class Claim:
    """One use of the keys of an origin."""

    origin: Var
    names: np.ndarray
    """The keys, with a leading axis for each of `loops`."""
    loops: list[Loop]
    branches: Branches
    source: Source
    folded: Table | None = None
    """For `fold_in`, the child of each key in each step, with as many axes as `names`."""
    children: Table | None = None
    """All the children that are taken, if not all."""

    @property
    def depth(self) -> int:
        """How many of the loops make the origin afresh in each step."""
        return len(loops_around(self.origin))

    @cached_property
    def keys(self) -> frozenset[int]:
        """The names that occur."""
        return frozenset(np.unique(self.names).tolist())

    def idle_loop(self, steps: Callable[[Loop], float]) -> Loop | None:
        """A loop whose steps all take the same."""
        own = self.folded or Table(np.zeros((1,) * self.names.ndim))
        for axis, loop in list(enumerate(self.loops))[self.depth :]:
            differs = max(self.names.shape[axis], own.values.shape[axis]) > 1
            if steps(loop) > 1 and not differs and not (own.stride and own.loop is loop):
                return loop
        return None

    def repeats(self) -> bool:
        """Whether two of the elements or steps that are listed take the same."""
        if not self.folded:
            return _repeats(self.names, self.depth)
        children, loop = self.folded.values.astype(np.int64), self.folded.loop
        if self.folded.stride and loop in self.loops[self.depth :]:
            children %= self.folded.stride
        if all(1 in sizes for sizes in zip(self.names.shape, children.shape, strict=True)):
            return _repeats(self.names, self.depth) or _repeats(children, self.depth)
        return _repeats((self.names.astype(np.int64) << 32) + children % 2**32, self.depth)

    def meets(self, other: "Claim") -> bool:
        """Whether another claim on the same origin can take what this one does."""
        if self.keys.isdisjoint(other.keys):
            return False
        selected = dict(self.branches)
        apart = any(selected.get(x, i) != i for x, i in other.branches)
        if apart and self._keeps_step_with(other):
            return False
        return not (self.children and other.children) or _overlap(self.children, other.children)

    def _keeps_step_with(self, other: "Claim") -> bool:
        """Whether both take the same only in the same step, where a branch can part them."""
        shared = [x for x in self.loops[self.depth :] if x in other.loops]
        a, b = self.folded or Table(self.names), other.folded or Table(other.names)
        same = np.array_equal(self.names, other.names) and np.array_equal(a.values, b.values)
        return not shared or (same and a[1:] == b[1:] and a.unknown < 0)


def _repeats(table: np.ndarray, depth: int) -> bool:
    rows = np.sort(table.reshape(math.prod(table.shape[:depth]), -1))
    return bool((rows[:, 1:] == rows[:, :-1]).any())


def _overlap(a: Table, b: Table) -> bool:
    if a.unknown >= 0 or b.unknown >= 0:
        return True
    if not a.values.size or not b.values.size or _is_below(a, b) or _is_below(b, a):
        return False
    period = math.gcd(a.stride, b.stride) or 2**32
    return bool(np.isin(a.values.astype(int) % period, b.values.astype(int) % period).any())


def _is_below(a: Table, b: Table) -> bool:
    return a.stride <= 0 <= b.stride and a.values.max() < b.values.min()
