"""The outcomes of one trial, and of several."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import betainc, betaln
from jax.typing import ArrayLike

from adev_jax.core.arrays import default_int, is_concrete
from adev_jax.core.noise import KEY, Noise, nearer_end
from adev_jax.distributions.base import Distribution, exactly_one
from adev_jax.distributions.categorical import FEW, invert
from adev_jax.distributions.counts import binomial, is_count
from adev_jax.distributions.precision import (
    log_multinomial,
    log_unless_unused,
    pair,
    sigmoid,
    smooth,
)

_LOG_ORDERS = np.log([[max(math.comb(n, k), 1) for k in range(FEW)] for n in range(FEW)])


class Trials(Distribution):
    """A distribution that is given the chance of a success, or its logit."""

    discrete, pathwise = True, False
    probs: Array | None = None
    logits: Array | None = None

    def _set_chance(
        self, probs: ArrayLike | None, logits: ArrayLike | None, **more: ArrayLike
    ) -> None:
        exactly_one(self.name, probs=probs, logits=logits)
        given = {"probs": probs, "logits": logits}
        self._set_parameters(**{k: x for k, x in given.items() if x is not None}, **more)

    @property
    def conditions(self) -> tuple[str, ...]:  # type: ignore[override]
        if self.logits is not None:
            return (f"The logits of {self.name} must not be NaN.",)
        return (
            f"The probs of {self.name} must lie in [0, 1]. Give a free parameter as `logits=`.",
        )

    def holds(self) -> list[Array]:
        if self.probs is not None:
            return [(self.probs >= 0) & (self.probs <= 1)]
        return [self.logits == self.logits]  # type: ignore[list-item]

    def mass(self, success: ArrayLike) -> Array:
        """The chance that one trial ends this way."""
        if self.logits is not None:
            return sigmoid(jnp.where(success, self.logits, -self.logits))
        assert self.probs is not None
        return jnp.where(success, self.probs, 1 - self.probs)

    def _log_mass(self, success: ArrayLike) -> Array:
        if self.logits is not None:
            return jax.nn.log_sigmoid(jnp.where(success, self.logits, -self.logits))
        return jnp.log(self.mass(success))

    @smooth
    def _log_trials(self, successes: Array, failures: Array) -> Array:
        """The log chance of one order of the trials; an outcome that never occurs adds zero."""
        if self.logits is not None:
            limit = jnp.finfo(self.logits.dtype).max
            logits = jnp.clip(self.logits, -limit, limit)
            likely = logits > 0
            rarer, count = (
                jnp.where(likely, -logits, logits),
                jnp.where(likely, failures, successes),
            )
            return count * rarer - (successes + failures) * jnp.log1p(jnp.exp(rarer))
        counts = (successes, self.mass(True)), (failures, self.mass(False))
        return jnp.add(*(count * log_unless_unused(count, mass) for count, mass in counts))

    @smooth
    def _log_counts(self, successes: Array, failures: Array) -> Array:
        """The log chance of these counts in any order. They need not be whole numbers."""
        shares = pair(self.mass(True), self.mass(False))
        counts = pair(successes, failures).astype(shares.dtype)
        if self.logits is None:
            return log_multinomial(counts, shares, log_unless_unused(counts, shares))
        logits = jnp.where(counts == 0, 0, pair(self.logits, -self.logits))
        return log_multinomial(counts, shares, jax.nn.log_sigmoid(logits))

    def masked(self, success: ArrayLike) -> Array:
        """Whether an infinite logit rules out that a trial ends this way."""
        if self.logits is None:
            return jnp.zeros((), bool)
        return self.logits == jnp.where(success, -jnp.inf, jnp.inf)


class Bernoulli(Trials):
    """A coin: `True` with probability `probs`, or `sigmoid(logits)`.

    Examples:
        >>> import adev_jax as aj
        >>> round(float(aj.Bernoulli(0.25).log_prob(True)), 3)
        -1.386
    """

    bounds, support_size = (0.0, 1.0), 2

    def __init__(self, probs: ArrayLike | None = None, *, logits: ArrayLike | None = None) -> None:
        self._set_chance(probs, logits)

    def noise(self) -> Noise:
        return Noise(self.batch_shape, "word")

    def from_noise(self, noise: Array) -> Array:
        # A choice by the noise would be a branch on a random bit, in reruns that share it.
        end = nearer_end(noise)
        return (end < self.mass(True)) & ((end > 0) | (end <= -self.mass(False)))

    def log_density(self, x: Array) -> Array:
        if x.dtype == bool:
            return self._log_mass(x)
        return jnp.where((x >= 0) & (x <= 1), self._log_trials(x, 1 - x), -jnp.inf)

    def cumulative(self, x: Array) -> Array:
        return jnp.where(x < 0, 0, jnp.where(x < 1, self.mass(False), 1))

    def outcome(self, index: Array) -> tuple[Array, Array]:
        success = index == 1
        return success ^ self.masked(success), self.mass(success)


class Binomial(Trials):
    """The number of successes in `total_count` trials."""

    static = (*Distribution.static, "support_size")
    bounds = (0.0, float("inf"))
    total_count: Array

    def __init__(
        self,
        total_count: ArrayLike,
        probs: ArrayLike | None = None,
        *,
        logits: ArrayLike | None = None,
    ) -> None:
        count = jnp.asarray(total_count)
        self._set_chance(probs, logits, total_count=jnp.broadcast_to(0.0, count.shape))
        self.total_count = lax.broadcast_to_rank(count, len(self.batch_shape))
        if is_concrete(total_count):
            self.support_size = int(np.max(np.asarray(total_count), initial=0)) + 1

    @property
    def conditions(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*super().conditions, "The total_count of Binomial must be a whole number >= 0.")

    def holds(self) -> list[Array]:
        return [*super().holds(), is_count(self.total_count)]

    def support(self) -> tuple[float, Array]:
        return 0.0, self.total_count

    @property
    def _is_short(self) -> bool:
        return 0 < (self.support_size or 0) <= FEW

    def noise(self) -> Noise:
        return Noise(self.batch_shape, "word") if self._is_short else KEY

    def from_noise(self, noise: Array) -> Array:
        if self._is_short:
            masses = jax.vmap(self.outcome, out_axes=-1)(jnp.arange(self.support_size or 0))[1]
            return invert(masses, noise)
        return binomial(
            noise, self.total_count, self.mass(True), self.mass(False), self.batch_shape
        )

    def _log_orders(self, x: Array) -> Array:
        n, dtype = self.total_count, self.mass(True).dtype
        if self._is_short:
            return jnp.asarray(_LOG_ORDERS, dtype)[n.astype(int), x.astype(int)]
        return -betaln((x + 1).astype(dtype), (n - x + 1).astype(dtype)) - jnp.log1p(
            n.astype(dtype)
        )

    @smooth
    def _log_successes(self, x: Array) -> Array:
        """The log mass of a count in the support."""
        if self._is_short:
            return self._log_orders(x) + self._log_trials(x, self.total_count - x)
        return self._log_counts(x, self.total_count - x)

    def log_density(self, x: Array) -> Array:
        inside = is_count(x) & (x <= self.total_count)
        return jnp.where(inside, self._log_successes(jnp.where(inside, x, 0)), -jnp.inf)

    def cumulative(self, x: Array) -> Array:
        n = self.total_count
        k = jnp.clip(jnp.floor(x), 0, jnp.maximum(n - 1, 0))
        inside = betainc(jnp.maximum(n - k, 1), k + 1, self.mass(False))
        return jnp.where(x < 0, 0, jnp.where(x >= n, 1, inside))

    def outcome(self, index: Array) -> tuple[Array, Array]:
        n = self.total_count.astype(default_int())
        x = jnp.minimum(index, n)
        if self._is_short:
            mass = self._by_powers(x)
        else:
            certain = (self.mass(True) == 0) | (self.mass(False) == 0)
            usual = jnp.where(certain, jnp.where(self.mass(True) == 0, 0, n), x)
            mass = jnp.where(certain, self._by_powers(x), jnp.exp(self._log_successes(usual)))
        possible = jnp.where(self.masked(True), 0, jnp.where(self.masked(False), n, x))
        return possible, jnp.where(index <= n, mass, 0)

    def _by_powers(self, x: Array) -> Array:
        """The mass, with powers one and two outside the logarithm to be exact at 0 and 1."""
        mass, log_mass = jnp.ones((), self.mass(True).dtype), self._log_orders(x)
        failures = self.total_count.astype(x.dtype) - x
        for count, chance in (x, self.mass(True)), (failures, self.mass(False)):
            mass *= jnp.where(count > 0, chance, 1) * jnp.where(count > 1, chance, 1)
            log_mass += jnp.maximum(count - 2, 0) * jnp.log(jnp.where(chance > 0, chance, 1))
            log_mass = jnp.where((count <= 2) | (chance > 0), log_mass, -jnp.inf)
        return mass * jnp.exp(log_mass)
