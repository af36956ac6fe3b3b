"""Distributions on all the whole numbers, and samplers that stay exact for large counts."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from adev_jax.core.arrays import Shape, default_float, default_int, is_inexact
from adev_jax.core.noise import KEY, Noise, nearer_end, word_type
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.incomplete import gamma_tail
from adev_jax.distributions.precision import log_poisson, log_unless_unused, sigmoid, smooth

_LARGE_VARIANCE = 1e3
"""Past this, float32 rounding distorts JAX's rejection samplers more than a series does."""
_SMALL_RATE = 0.01
"""Below this, the step of the uniforms in JAX's Poisson sampler starts to show."""


def is_count(x: Array) -> Array:
    """Whether `x` is a whole number that is not negative."""
    return (x >= 0) & (x == jnp.floor(x)) if is_inexact(x) else x >= 0


def _large(variance: Array) -> Array:
    return variance > (_LARGE_VARIANCE if variance.dtype == jnp.float32 else 1e9)


def _cornish_fisher(key: Array, mean: Array, variance: Array, p: Array, shape: Shape) -> Array:
    """A binomial draw (Poisson at `p = 0`), from an expansion of its quantile function."""
    z, sd = jax.random.normal(key, shape, mean.dtype), jnp.sqrt(variance)
    pq = p * (1 - p)
    offset = (
        sd * z
        + (1 - 2 * p) * (z**2 - 1) / 6
        - ((1 + 2 * pq) * z**3 + (2 - 14 * pq) * z) / (72 * sd)
    )
    whole = jnp.floor(mean)
    return whole.astype(default_int()) + jnp.round(offset + (mean - whole)).astype(default_int())


def binomial(key: Array, count: Array, success: Array, failure: Array, shape: Shape) -> Array:
    """A binomial draw. It takes both chances, since the smaller one has the digits."""
    whole = count.astype(default_int())
    fewer = jnp.minimum(_rarer_outcomes(key, count, jnp.minimum(success, failure), shape), whole)
    return jnp.where(success <= failure, fewer, whole - fewer)


def _rarer_outcomes(key: Array, count: Array, p: Array, shape: Shape) -> Array:
    """A binomial draw for `p <= 1/2`."""
    count, p = count.astype(default_float()), p.astype(default_float())
    mean = count * p
    large, rare = _large(mean * (1 - p)), p < jnp.finfo(p.dtype).eps ** 0.5 / 10
    skip = large | rare | ~(mean >= 0)
    exact = jax.random.binomial(key, jnp.where(skip, 1, count), jnp.where(skip, 0.5, p), shape)
    small = jnp.where(rare, poisson(key, jnp.where(rare, mean, 0), shape), exact.astype(int))
    return jnp.where(large, _cornish_fisher(key, mean, mean * (1 - p), p, shape), small)


def poisson(key: Array, rate: Array, shape: Shape) -> Array:
    """A Poisson draw."""
    rate = rate.astype(default_float())
    large = rate > _LARGE_VARIANCE  # JAX samples in float32 whatever the dtype.
    small = rate < _SMALL_RATE
    exact = jax.random.poisson(key, jnp.where(large | small | ~(rate >= 0), 0, rate), shape)
    exact = jnp.where(small, _few_events(key, rate, shape), exact)
    return jnp.where(large, _cornish_fisher(key, rate, rate, jnp.zeros(()), shape), exact)


def _few_events(key: Array, rate: Array, shape: Shape) -> Array:
    """A Poisson draw for a small rate, by inverting its upper tail."""
    end = nearer_end(jax.random.bits(key, shape, word_type()))
    count, tail = jnp.zeros(shape, default_int()), jnp.zeros_like(rate)
    for k in range(8, 0, -1):
        tail += jnp.exp(-rate) * rate**k / math.factorial(k)
        count += ((end > 0) & (end < tail)).astype(count.dtype)
    return count


class Poisson(Distribution):
    """The number of events that arrive at this `rate`."""

    discrete, pathwise = True, False
    bounds = (0.0, float("inf"))
    conditions = (
        "The rate of Poisson must not be negative. Pass a free parameter through `exp`.",
        "The rate of Poisson is too large for its counts to fit the default integer type.",
    )
    rate: Array

    def __init__(self, rate: ArrayLike) -> None:
        self._set_parameters(rate=rate)

    def holds(self) -> list[Array]:
        return [self.rate >= 0, self.rate < jnp.iinfo(default_int()).max / 2]

    def noise(self) -> Noise:
        return KEY

    def from_noise(self, noise: Array) -> Array:
        return poisson(noise, self.rate, self.batch_shape)

    def log_density(self, x: Array) -> Array:
        inside = is_count(x)
        x = jnp.where(inside, x, 0).astype(self.rate.dtype)
        log_mass = log_poisson(x, self.rate, log_unless_unused(x, self.rate), x - self.rate)
        return jnp.where(inside, log_mass, -jnp.inf)

    def cumulative(self, x: Array) -> Array:
        return jnp.where(x < 0, 0, gamma_tail(jnp.floor(jnp.maximum(x, 0)) + 1, self.rate, True))


class Geometric(Distribution):
    """The number of failures before the first success, in trials with chance `probs`."""

    discrete, pathwise = True, False
    bounds = (0.0, float("inf"))
    conditions = (
        "The probs of Geometric must lie in (0, 1]. Pass a free parameter through `sigmoid`.",
        "The probs of Geometric is too small for its counts to fit the default integer type.",
    )
    probs: Array
    logits: Array | None = None

    def __init__(self, probs: ArrayLike) -> None:
        self._set_parameters(probs=probs)

    @classmethod
    def from_logits(cls, logits: ArrayLike) -> "Geometric":
        """The same distribution, with a chance of failure that does not round to zero."""
        self = object.__new__(cls)
        self._set_parameters(logits=logits)
        self.probs = sigmoid(self.logits)  # type: ignore[arg-type]
        return self

    def holds(self) -> list[Array]:
        return [
            (self.probs > 0) & (self.probs <= 1),
            self.probs > 40 / jnp.iinfo(default_int()).max,
        ]

    @smooth
    def _log_failures(self, count: Array) -> Array:
        """The log chance of this many failures in a row."""
        if self.logits is not None:
            return -count * jax.nn.softplus(jnp.where(count == 0, 0, self.logits))
        return count * jnp.log1p(jnp.where(count == 0, 0, -self.probs))

    def noise(self) -> Noise:
        return Noise(self.batch_shape, "word")

    def from_noise(self, noise: Array) -> Array:
        end = nearer_end(noise)
        log_uniform = jnp.where(end > 0, jnp.log(end), jnp.log1p(end))
        return jnp.floor(log_uniform / self._log_failures(jnp.ones(()))).astype(default_int())

    def log_density(self, x: Array) -> Array:
        inside = is_count(x)
        x = jnp.where(inside, x, 0).astype(self.probs.dtype)
        return jnp.where(inside, self._log_failures(x) + jnp.log(self.probs), -jnp.inf)

    def cumulative(self, x: Array) -> Array:
        return -jnp.expm1(self._log_failures(jnp.maximum(jnp.floor(x) + 1, 0)))
