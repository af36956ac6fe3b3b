"""Carries the Jacobian of a small loop beside its state, which needs no sweep and no checkpoint."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from adev_jax.engine import limits
from adev_jax.engine.looping.loop import Key, Loop, Values, pick


@dataclass(frozen=True)
class Jacobian:
    """That of the carries that move, in the constants and first carries that have a tangent."""

    loop: Loop
    varied: list[Key]
    """The constants that have a tangent."""
    seeds: list[Key]
    """The carries that start with one."""
    moved: list[Key]
    has_lanes: bool
    """Whether the step is of many lanes. In reverse mode, one lane's NaN would spread to all."""

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of its rows and columns."""
        values = self.loop.consts | self.loop.carry
        size = lambda keys: sum(jnp.size(values[key]) for key in keys)
        return size(self.moved), size(self.varied + self.seeds)

    @property
    def by_columns(self) -> bool:
        """Whether a step takes a forward pass for each column, or a reverse pass for each row."""
        rows, columns = self.shape
        narrow = columns <= rows or self.has_lanes or not self._is_real(self.moved)
        return narrow and not self.loop.reverse_only

    def is_cheap(self) -> bool:
        """Whether carrying it costs less than a sweep, and is as right."""
        rows, columns = self.shape
        small = rows * columns <= limits.JACOBIAN_ENTRIES
        if not self._is_real(self.varied + self.seeds):  # A matrix cannot conjugate a tangent.
            return False
        if self.by_columns:
            return small or columns <= limits.JACOBIAN_COLUMNS
        return small and not self.has_lanes and self._is_real(self.moved)

    def start(self) -> Array:
        """Its value before the first step."""
        seeds, unravel = ravel_pytree(pick(self.loop.carry, self.seeds))
        start = jax.jacfwd(lambda x: _vector(self.loop.carry | unravel(x), self.moved))(seeds)
        return jnp.pad(start, ((0, 0), (self.shape[1] - seeds.size, 0)))

    def step(self, values: Values, jacobian: Array) -> tuple[Values, Array]:
        """The next carry, and the Jacobian of that."""
        p, consts = ravel_pytree(pick(values, self.varied))
        c, carry = ravel_pytree(pick(values, self.moved))

        def advance(p: Array, c: Array) -> tuple[Array, Values]:
            new = self.loop.step(values | consts(p) | carry(c))
            return _vector(new, self.moved), new

        columns = self.shape[1]
        if self.by_columns:
            push = lambda dp, dc: jax.jvp(advance, (p, c), (dp, dc), has_aux=True)[1:]
            basis = jnp.eye(p.size, columns, dtype=p.dtype)
            return jax.vmap(push, 1, (1, None))(basis, jacobian)[::-1]
        (by_p, by_c), new = jax.jacrev(advance, (0, 1), has_aux=True)(p, c)
        direct = jnp.pad(by_p, ((0, 0), (0, columns - p.size))).astype(c.dtype)
        return new, jnp.matmul(by_c, jacobian, precision="highest") + direct

    def times(self, jacobian: Array, direction: Values) -> Values:
        """The tangents of the carries that move."""
        change = jnp.matmul(jacobian, ravel_pytree(direction)[0], precision="highest")
        return ravel_pytree(pick(self.loop.carry, self.moved))[1](change.astype(jacobian.dtype))

    def _is_real(self, keys: list[Key]) -> bool:
        return all(map(jnp.isrealobj, pick(self.loop.consts | self.loop.carry, keys).values()))


def _vector(values: Values, keys: list[Key]) -> Any:
    return ravel_pytree(pick(values, keys))[0]
