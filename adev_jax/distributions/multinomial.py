"""How often each outcome comes up in several trials."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from adev_jax.core.arrays import Shape, default_int, is_concrete
from adev_jax.core.noise import KEY, Noise
from adev_jax.core.source import here
from adev_jax.distributions.base import Distribution, broadcast_shapes, exactly_one
from adev_jax.distributions.categorical import FEW, Categorical, invert
from adev_jax.distributions.counts import binomial, is_count
from adev_jax.distributions.precision import (
    log_multinomial,
    log_softmax,
    log_unless_unused,
    pair,
)
from adev_jax.errors import ParameterError


class Multinomial(Distribution):
    """The count of each outcome in `total_count` draws of `Categorical(probs)`, along a last axis.

    The total may itself be a draw. A logit of `-inf` masks its outcome.
    """

    static = (*Distribution.static, "most")
    discrete, pathwise, knows_support = True, False, False
    bounds = (0.0, float("inf"))
    most: int | None = None
    """The largest total, if that is known and so small that each trial is drawn."""

    def __init__(
        self,
        total_count: ArrayLike,
        probs: ArrayLike | None = None,
        *,
        logits: ArrayLike | None = None,
    ) -> None:
        exactly_one("Multinomial", probs=probs, logits=logits)
        count, trial = jnp.asarray(total_count), Categorical(probs, logits=logits)
        self.batch_shape = broadcast_shapes(self.name, count.shape, trial.batch_shape)
        self.total_count = lax.broadcast_to_rank(count, len(self.batch_shape))
        self.trial, self.narrow = trial.broadcast(self.batch_shape), trial.narrow
        if is_concrete(total_count) and (most := np.max(np.asarray(total_count), initial=0)) <= FEW:
            self.most = int(most)

    @property
    def probs(self) -> Array | None:
        return self.trial.probs

    @property
    def logits(self) -> Array | None:
        return self.trial.logits

    @property
    def conditions(self) -> tuple[str, ...]:  # type: ignore[override]
        own = (x.replace("Categorical", "Multinomial") for x in self.trial.conditions)
        return (*own, "The total_count of Multinomial must be a whole number >= 0.")

    def holds(self) -> list[Array]:
        return [*self.trial.holds(), is_count(self.total_count)]

    def support(self) -> tuple[float, Array]:
        return 0.0, self.total_count[..., None]

    def noise(self) -> Noise:
        return KEY if self.most is None else Noise((*self.batch_shape, self.most), "word")

    def from_noise(self, noise: Array) -> Array:
        masses = self.trial.masses()
        if self.most is None:
            return multinomial(noise, self.total_count, masses, self.batch_shape)
        made = jnp.arange(self.most) < self.total_count[..., None]
        outcomes = jnp.where(made, invert(masses[..., None, :], noise), -1)
        return jax.nn.one_hot(outcomes, masses.shape[-1], dtype=default_int()).sum(-2)

    def log_density(self, x: Array) -> Array:
        masses = self.trial.masses()
        inside, counts = as_counts(x, self.total_count, masses)
        if self.logits is None:
            logs = log_unless_unused(counts, masses)
        else:
            logs = jnp.where(counts == 0, 0, log_softmax(self.logits))
        return jnp.where(inside, log_multinomial(counts, masses, logs), -jnp.inf)


def as_counts(x: Array, total: Array, like: Array) -> tuple[Array, Array]:
    """Whether `x` divides a total among the outcomes of a table, and else zeros in its place."""
    if x.shape[-1:] != like.shape[-1:]:
        rule = f"Counts need a last axis with one for each of the {like.shape[-1]} outcomes"
        raise ParameterError(here(f"{rule}, and these have shape {x.shape}."))
    inside = is_count(x).all(-1) & (x.astype(default_int()).sum(-1) == total)
    return inside, jnp.where(inside[..., None], x, 0).astype(like.dtype)


def multinomial(key: Array, total: Array, masses: Array, shape: Shape) -> Array:
    """A multinomial draw. Each round splits every count between two halves of its outcomes."""
    size = masses.shape[-1]
    rounds = max(size - 1, 1).bit_length()
    half = 2 ** (rounds - 1)
    padded = lambda x, n: jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, n - x.shape[-1])])
    blocks = lambda i: padded(masses, 2 * half).reshape(*masses.shape[:-1], 2**i, 2 * half >> i)
    sums = jnp.stack([padded(blocks(i + 1).sum(-1), 2 * half) for i in range(rounds)])

    def split(counts: Array, step: Any) -> tuple[Array, None]:
        key, left, right = step
        counts, both = counts[..., :half], jnp.where(left + right > 0, left + right, 1)
        first = binomial(key, counts, left / both, right / both, counts.shape)
        return lax.collapse(pair(first, counts - first), len(shape)), None

    start = padded(jnp.broadcast_to(total, shape)[..., None].astype(default_int()), 2 * half)
    steps = jax.random.split(key, rounds), sums[..., 0::2], sums[..., 1::2]
    return lax.scan(split, start, steps)[0][..., :size]
