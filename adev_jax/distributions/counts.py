"""Distributions on all the whole numbers, and samplers that stay exact for large counts."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaincc, gammaln, xlog1py, xlogy
from jax.typing import ArrayLike

from adev_jax.core.arrays import Shape, default_float, default_int, is_inexact
from adev_jax.core.noise import KEY, Noise
from adev_jax.distributions.base import Distribution

_LARGE_VARIANCE = 1e3
"""Past this, float32 rounding distorts JAX's rejection samplers more than a series does."""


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


def binomial(key: Array, count: Array, p: Array, shape: Shape) -> Array:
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
    exact = jax.random.poisson(key, jnp.where(large | ~(rate >= 0), 0, rate), shape)
    return jnp.where(large, _cornish_fisher(key, rate, rate, jnp.zeros(()), shape), exact)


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
        log_mass = xlogy(x, jnp.where(x == 0, 1, self.rate)) - self.rate - gammaln(x + 1)
        return jnp.where(inside, log_mass, -jnp.inf)

    def cumulative(self, x: Array) -> Array:
        return jnp.where(x < 0, 0, gammaincc(jnp.floor(jnp.maximum(x, 0)) + 1, self.rate))


class Geometric(Distribution):
    """The number of failures before the first success, in trials with chance `probs`."""

    discrete, pathwise = True, False
    bounds = (0.0, float("inf"))
    conditions = (
        "The probs of Geometric must lie in (0, 1]. Pass a free parameter through `sigmoid`.",
        "The probs of Geometric is too small for its counts to fit the default integer type.",
    )
    probs: Array

    def __init__(self, probs: ArrayLike) -> None:
        self._set_parameters(probs=probs)

    def holds(self) -> list[Array]:
        return [
            (self.probs > 0) & (self.probs <= 1),
            self.probs > 40 / jnp.iinfo(default_int()).max,
        ]

    def from_noise(self, noise: Array) -> Array:
        return jnp.floor(jnp.log(noise) / jnp.log1p(-self.probs)).astype(default_int())

    def log_density(self, x: Array) -> Array:
        inside = is_count(x)
        x = jnp.where(inside, x, 0).astype(self.probs.dtype)
        log_mass = xlog1py(x, jnp.where(x == 0, 0, -self.probs)) + jnp.log(self.probs)
        return jnp.where(inside, log_mass, -jnp.inf)

    def cumulative(self, x: Array) -> Array:
        return -jnp.expm1(xlog1py(jnp.maximum(jnp.floor(x) + 1, 0), -self.probs))
