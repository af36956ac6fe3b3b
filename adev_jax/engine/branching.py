"""Lays out the paths of draws that branch, and the reruns of those that have alternatives.

Elements of a draw that never meet in one term run side by side: they share a path or a rerun.
So do whole draws that never meet.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from adev_jax.analysis.reach import Reach
from adev_jax.analysis.ties import NOW, Tie, Ties, common
from adev_jax.core.arrays import Shape
from adev_jax.core.graph import Cond, Draw, Loop, in_while, steps_around
from adev_jax.core.site import Site
from adev_jax.engine.limits import MAX_PATHS, MAX_RERUNS, MAX_RUNS
from adev_jax.engine.spread import source_digits
from adev_jax.errors import UnsupportedError


@dataclass(frozen=True)
class Coupling:
    """Numbers the elements of a draw, so that two with the same number meet in no term."""

    shape: Shape
    apart: Ties
    """The digits along which elements never meet."""

    @classmethod
    def of(
        cls, node: Draw, site: Site, terms: Sequence[Reach], jointly: bool = False
    ) -> "Coupling":
        """The coupling of a draw. With `jointly`, all elements of one step have one number."""
        steps = steps_around(node)
        shape = steps + site.shape
        every = [Tie(i, 1, i, 1, size) for i, size in enumerate(shape) if size > 1]
        seen = {reach[node] for reach in terms if node in reach}
        apart = reduce(common, map(_pinned, seen), frozenset(every))
        if jointly:
            lanes = (tie for tie in every if tie.source >= len(steps))
            apart = frozenset([*(tie for tie in apart if tie.source < len(steps)), *lanes])
        return cls(shape, apart)

    @property
    def count(self) -> int:
        """How many numbers there are."""
        return math.prod(self.shape) // math.prod(tie.size for tie in self.apart)

    def numbers(self) -> Array:
        """The number of each element, in an array that broadcasts to `shape`."""
        numbers = jnp.zeros((1,) * len(self.shape), jnp.int32)
        for axis, parts in enumerate(source_digits(self.shape, self.apart)):
            along = [size if i == axis else 1 for i, size in enumerate(self.shape)]
            stride = self.shape[axis]
            for size, tie in parts if stride else ():
                stride //= size
                if not tie:
                    index = lax.broadcasted_iota(jnp.int32, along, axis)
                    numbers = numbers * size + index // stride % size
        return numbers


def _pinned(ties: Ties) -> Ties:
    """The digits of the draw that an element of the term fixes."""
    now = (tie for tie in ties if tie.lags == NOW)
    return frozenset(tie._replace(axis=tie.source, stride=tie.source_stride) for tie in now)


@dataclass(frozen=True)
class Branches:
    """Where the choices of one draw lie in the number of a path."""

    coupling: Coupling
    radix: int
    place: int

    def choice(self, path: Array, steps: int) -> Array:
        """The branch that each element takes on this path, compact after the first `steps` axes."""
        if self.coupling.count > 1:
            powers = jnp.asarray(self.radix ** np.arange(self.coupling.count), jnp.int32)
            path = path // self.place // powers[self.coupling.numbers()]
        else:
            path = path // self.place
        digit = lax.broadcast_to_rank(path % self.radix, len(self.coupling.shape))
        return jnp.broadcast_to(digit, self.coupling.shape[:steps] + digit.shape[steps:])


@dataclass(frozen=True)
class Reruns:
    """Which reruns belong to one draw: `count` of them from `start`, out of `total` possible."""

    coupling: Coupling
    alternatives: int
    start: int
    count: int

    @property
    def total(self) -> int:
        """How many alternatives there are, over all elements that can meet."""
        return self.coupling.count * self.alternatives

    def picks(self, key: Array | None) -> Array:
        """The alternative of each rerun. A subset is evenly spaced, from a random start."""
        if key is None:
            return jnp.arange(self.total, dtype=jnp.int32)
        whole, rest = np.divmod(np.arange(self.count) * self.total, self.count)
        offset = jax.random.randint(key, (), 0, self.total, jnp.int32)
        return (offset + rest.astype(np.int32)) // self.count + whole.astype(np.int32)

    def choice(self, picks: Array, rerun: Array) -> Array:
        """For each element, zero, or the alternative that it takes in this rerun."""
        slot = rerun - self.start
        pick = slot if self.count == self.total else picks[slot]
        changed = (self.coupling.numbers() == pick // self.alternatives) & (slot >= 0)
        choice = jnp.where(changed & (slot < self.count), pick % self.alternatives + 1, 0)
        return jnp.broadcast_to(choice, self.coupling.shape)


class Layout:
    """The paths, reruns and replicas of a program, which are within the limits."""

    def __init__(self, sites: Mapping[Draw, Site], terms: Sequence[Reach]) -> None:
        self._terms = terms
        self._groups: list[tuple[int, list[Draw]]] = []
        self._pending: dict[Draw, tuple[Coupling, int, int]] = {}
        self.reruns: dict[Draw, Reruns] = {}
        self.replicas = 1
        for node, site in sites.items():
            self.add(node, site)

    @property
    def num_paths(self) -> int:
        """How many joint paths there are."""
        return math.prod(size for size, _ in self._groups)

    @property
    def num_reruns(self) -> int:
        """How many times each path is run again."""
        return max((x.start + x.count for x in self.reruns.values()), default=0)

    @property
    def branches(self) -> dict[Draw, Branches]:
        """The draws that branch."""
        sizes = [size for size, _ in self._groups]
        return {
            node: Branches(coupling, radix, math.prod(sizes[:group]))
            for node, (coupling, radix, group) in self._pending.items()
        }

    def add(self, node: Draw, site: Site) -> None:
        """Make room for a draw, or refuse."""
        rule = site.rule
        if rule.branches == rule.replicas == 1 and not rule.alternatives:
            return
        if not any(node in reach for reach in self._terms):
            return
        self.replicas = max(self.replicas, rule.replicas)
        if rule.branches > 1 or rule.alternatives:
            if in_while(node):
                raise _refusal(node, f"`{rule.name}` branches, in a loop of unknown length")
            coupling = Coupling.of(node, site, self._terms, rule.jointly)
            if rule.branches > 1:
                self._add_branches(node, rule.name, rule.branches, coupling)
            elif coupling.count:
                self._add_reruns(node, site, coupling)
        if (runs := self.num_paths * (1 + self.num_reruns) * self.replicas) > MAX_RUNS:
            raise _refusal(node, f"The draws up to here take {runs:,} runs, over {MAX_RUNS:,}")

    def _add_branches(self, node: Draw, name: str, radix: int, coupling: Coupling) -> None:
        if coupling.count * math.log2(radix) > math.log2(MAX_PATHS):
            paths = f"{radix}**{coupling.count} joint paths"
            raise _refusal(node, f"`{name}` has {paths}, over the limit of {MAX_PATHS:,}")
        size, group = radix**coupling.count, len(self._groups)
        for i, (_, members) in enumerate(self._groups):
            if not any(self._meet(node, other) for other in members):
                group = i
                break
        else:
            self._groups.append((1, []))
        shared, members = self._groups[group]
        self._groups[group] = math.lcm(shared, size), [*members, node]
        self._pending[node] = coupling, radix, group
        if self.num_paths > MAX_PATHS:
            paths = f"{self.num_paths:,} joint paths, over the limit of {MAX_PATHS:,}"
            raise _refusal(node, f"With this `{name}`, the draws have {paths}")

    def _add_reruns(self, node: Draw, site: Site, coupling: Coupling) -> None:
        rule = site.rule
        ends = (x.start + x.count for other, x in self.reruns.items() if self._meet(node, other))
        total = coupling.count * rule.alternatives
        count = min(total, rule.max_reruns or total)
        self.reruns[node] = Reruns(coupling, rule.alternatives, max(ends, default=0), count)
        if self.num_reruns > MAX_RERUNS or total >= 2**30:
            reruns = f"{self.num_reruns:,} reruns, over the limit of {MAX_RERUNS:,}"
            raise _refusal(node, f"With this `{rule.name}`, the draws take {reruns}")

    def _meet(self, a: Draw, b: Draw) -> bool:
        for x, y in zip(a.within, b.within, strict=False):
            if x is not y or isinstance(x, Loop):
                break
            assert isinstance(x, Cond)
            if not any({a.id, b.id} <= branch.ids for branch in x.branches):
                return False
        return any(a in reach and b in reach for reach in self._terms)


def _refusal(node: Draw, problem: str) -> UnsupportedError:
    remedy = "Use `sample`, `reinforce` or `leave_one_out`, whose cost does not grow"
    if not in_while(node):
        remedy += ", or `weak(d, alternatives=m)`"
    return UnsupportedError(node.source.explain(f"{problem}. {remedy}."))
