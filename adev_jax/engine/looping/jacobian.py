"""Carries the Jacobian of a small loop beside its state, which needs no sweep and no checkpoint."""

from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from adev_jax.engine import limits
from adev_jax.engine.looping.feeding import feeders, groups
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

        def advance(p: Array, carry: Values) -> tuple[Values, Values]:
            new = self.loop.step(values | consts(p) | carry)
            return pick(new, self.moved), new

        by = self._by_columns if self.by_columns else self._by_rows
        return by(advance, p, pick(values, self.moved), jacobian)

    def times(self, jacobian: Array, direction: Values) -> Values:
        """The tangents of the carries that move. Each has its own product, which may go unused."""
        vector, changes = ravel_pytree(direction)[0], {}
        for key, rows in self._split(jacobian).items():
            change, like = jnp.matmul(rows, vector, precision="highest"), self.loop.carry[key]
            change = change.real if jnp.isrealobj(like) else change
            changes[key] = change.astype(jnp.result_type(like)).reshape(jnp.shape(like))
        return changes

    def _by_columns(self, advance: Any, p: Array, carry: Values, jacobian: Array) -> Any:
        c, unravel = ravel_pytree(carry)

        def push(dp: Array, dc: Array) -> tuple[Values, Array]:
            _, changes, new = jax.jvp(lambda p, c: advance(p, unravel(c)), (p, c), (dp, dc), True)
            return new, _vector(changes, self.moved)

        basis = jnp.eye(p.size, self.shape[1], dtype=p.dtype)
        return jax.vmap(push, 1, (None, 1))(basis, jacobian)

    def _by_rows(self, advance: Any, p: Array, carry: Values, jacobian: Array) -> Any:
        """In groups, so that the NaN of a carry that feeds no other stays in its own rows."""
        outs, push, new = jax.linearize(advance, p, carry, has_aux=True)
        fed_by, old = feeders(self.loop, self.moved), self._split(jacobian)
        rows: Values = {}
        for group in groups(fed_by):
            out = _vector(outs, group)
            pull = jax.linear_transpose(lambda *x, keys=group: _vector(push(*x), keys), p, carry)
            by_p, by_carry = jax.vmap(pull)(jnp.eye(out.size, dtype=out.dtype))
            total = jnp.pad(by_p, ((0, 0), (0, self.shape[1] - p.size))).astype(jacobian.dtype)
            for key in sorted(set().union(*(fed_by[key] for key in group))):
                block = by_carry[key].reshape(out.size, len(old[key])).astype(jacobian.dtype)
                total += jnp.matmul(block, old[key], precision="highest")
            rows |= self._split(total, group)
        return new, jnp.concatenate([rows[key] for key in self.moved])

    def _split(self, rows: Array, keys: list[Key] | None = None) -> Values:
        keys = keys or self.moved
        ends = list(accumulate(jnp.size(self.loop.carry[key]) for key in keys))
        return dict(zip(keys, jnp.split(rows, ends[:-1]), strict=True))

    def _is_real(self, keys: list[Key]) -> bool:
        return all(map(jnp.isrealobj, pick(self.loop.consts | self.loop.carry, keys).values()))


def _vector(values: Values, keys: list[Key]) -> Any:
    return ravel_pytree(pick(values, keys))[0]
