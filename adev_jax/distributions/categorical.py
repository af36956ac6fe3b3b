"""A choice among finitely many outcomes."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from adev_jax.core.arrays import as_float, default_int, is_inexact
from adev_jax.core.noise import Noise
from adev_jax.core.source import here
from adev_jax.distributions.base import Distribution, exactly_one
from adev_jax.distributions.counts import is_count
from adev_jax.distributions.precision import log_softmax, softmax
from adev_jax.errors import ParameterError

FEW = 32
"""Up to this many outcomes, it is fastest to look at them all."""
_HEADROOM = 2.0**-10
"""The share of the words that is left for masses whose sum rounds to more than one."""


class Categorical(Distribution):
    """An index into the last axis of `probs` or `logits`. A logit of `-inf` masks its outcome."""

    static = (*Distribution.static, "support_size")
    discrete, pathwise = True, False
    bounds = (0.0, float("inf"))
    support_size: int
    probs: Array | None = None
    logits: Array | None = None

    def __init__(self, probs: ArrayLike | None = None, *, logits: ArrayLike | None = None) -> None:
        exactly_one("Categorical", probs=probs, logits=logits)
        table = as_float(logits if probs is None else probs)
        if table.ndim == 0 or table.shape[-1] == 0:
            message = (
                f"`probs` or `logits` needs a last axis of outcomes, and has shape {table.shape}."
            )
            raise ParameterError(here(message))
        setattr(
            self, "logits" if probs is None else "probs", table.astype(self._working_dtype(table))
        )
        self.batch_shape, self.support_size = table.shape[:-1], table.shape[-1]

    @property
    def conditions(self) -> tuple[str, ...]:  # type: ignore[override]
        if self.logits is not None:
            return ("The logits of Categorical need a finite entry, and none NaN or +inf.",)
        return ("Probs and weights must be >= 0 and sum to 1. Normalise them, or give `logits=`.",)

    def holds(self) -> list[Array]:
        if self.probs is None:
            assert self.logits is not None
            return [(self.logits < jnp.inf).all(-1) & (self.logits > -jnp.inf).any(-1)]
        slack = 1e-3 if self.narrow is None else 4 * float(jnp.finfo(self.narrow).eps)
        return [(self.probs >= 0).all(-1) & (jnp.abs(self.probs.sum(-1) - 1) <= slack)]

    def masses(self) -> Array:
        """The chance of each outcome, along the last axis."""
        if self.probs is None:
            return softmax(self.logits)  # type: ignore[arg-type]
        return self.probs / self.probs.sum(-1, keepdims=True)

    def support(self) -> tuple[float, float]:
        return 0, self.support_size - 1

    def noise(self) -> Noise:
        return Noise(self.batch_shape, "word")

    def from_noise(self, noise: Array) -> Array:
        return invert(self.masses(), noise)

    def log_density(self, x: Array) -> Array:
        inside = is_count(x) & (x < self.support_size)
        index = jnp.where(inside, x, 0).astype(default_int())
        if self.logits is None:
            return jnp.where(inside, jnp.log(pick(self.masses(), index)), -jnp.inf)
        return jnp.where(inside, pick(log_softmax(self.logits), index), -jnp.inf)

    def cumulative(self, x: Array) -> Array:
        return jnp.where(jnp.arange(self.support_size) <= x[..., None], self.masses(), 0).sum(-1)

    def outcome(self, index: Array) -> tuple[Array, Array]:
        x = index.astype(default_int())
        if self.logits is not None:
            x = jnp.where(pick(self.logits, x) == -jnp.inf, self.logits.argmax(-1), x)
        return x, pick(self.masses(), index)


def invert(masses: Array, word: Array) -> Array:
    """The index along the last axis of `masses` whose slice of the words holds `word`.

    The slices are summed as integers, because a sum of floats drops a small mass after a large one.
    """
    bits = jnp.iinfo(word.dtype).bits
    real, count = f"float{bits}", 2.0**bits
    widths = jnp.round(masses.astype(real) * (count * (1 - _HEADROOM))).astype(word.dtype)
    ends = jnp.cumsum(widths, -1)
    total = ends[..., -1]
    spare = (word.astype(real) * ((~total).astype(real) / count)).astype(word.dtype)
    target = jnp.minimum(word - spare, total - 1)
    return (ends[..., :-1] <= target[..., None]).sum(-1, dtype=default_int())


def pick(table: Array, index: Array) -> Array:
    """The entry of the last axis of `table` at each index, with broadcasting."""
    assert not is_inexact(index)
    if index.size == 1:
        column = lax.dynamic_index_in_dim(table, index.reshape(()), -1, keepdims=False)
        return lax.broadcast_to_rank(column, max(column.ndim, index.ndim))
    if table.shape[-1] <= FEW:  # A masked sum fuses with its neighbours; a gather does not.
        return jnp.where(index[..., None] == jnp.arange(table.shape[-1]), table, 0).sum(-1)
    rank = max(table.ndim, index.ndim + 1)
    table, index = (lax.broadcast_to_rank(x, rank) for x in (table, index[..., None]))
    return jnp.take_along_axis(table, index, -1)[..., 0]
