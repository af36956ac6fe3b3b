"""Which branch or alternative each element of a draw takes, on a given path or rerun."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from adev_jax.analysis.credit.reach import Reach
from adev_jax.analysis.credit.ties import NOW, Tie, Ties, common
from adev_jax.core.arrays import Shape
from adev_jax.core.graph import Draw, steps_around
from adev_jax.core.site import Site
from adev_jax.engine.crediting.spread import source_digits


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

    def shifts(self, picks: Array, rerun: Array, every: Array) -> Array:
        """For each element, the shift that it takes out of `every`, over the chance of the pick."""
        choice, weight = self.choice(picks, rerun), self.total / self.count
        if self.count < self.total and not self.coupling.apart:  # One element changes.
            every = jnp.broadcast_to(every, (*self.coupling.shape, self.alternatives))
            return jnp.where(choice > 0, every.ravel()[picks[rerun - self.start]] * weight, 0)
        taken = choice[..., None] == jnp.arange(1, self.alternatives + 1)
        return jnp.where(taken, every, 0).sum(-1) * weight
