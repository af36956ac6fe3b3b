"""Continuous distributions that are closed-form transforms of uniform noise."""

import math

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import ndtr
from jax.typing import ArrayLike

from adev_jax.core.arrays import as_float
from adev_jax.core.noise import Noise, standard_normal
from adev_jax.core.source import here
from adev_jax.distributions.base import (
    POSITIVE,
    TINY,
    Distribution,
    broadcast_shapes,
    exactly_one,
    positive,
)
from adev_jax.errors import ParameterError

_LOG_SQRT_2PI = math.log(2 * math.pi) / 2


class Normal(Distribution):
    """The normal distribution with mean `loc` and standard deviation `scale`."""

    conditions = ("The loc of Normal must be finite.", f"The scale of Normal {POSITIVE}")
    loc: Array
    scale: Array

    def __init__(self, loc: ArrayLike, scale: ArrayLike) -> None:
        self._set_parameters(loc=loc, scale=scale)

    def holds(self) -> list[Array]:
        return [jnp.isfinite(self.loc), positive(self.scale)]

    def from_noise(self, noise: Array) -> Array:
        return self.loc + self.scale * standard_normal(noise).astype(self.loc.dtype)

    def log_density(self, x: Array) -> Array:
        return -(((x - self.loc) / self.scale) ** 2) / 2 - jnp.log(self.scale) - _LOG_SQRT_2PI

    def cumulative(self, x: Array) -> Array:
        return ndtr((x - self.loc) / self.scale)

    def bulk(self) -> tuple[Array, Array]:
        return self.loc - 2 * self.scale, self.loc + 2 * self.scale


class MultivariateNormal(Distribution):
    """A normal vector, given its covariance or the lower Cholesky factor of that."""

    conditions = (
        "The loc of MultivariateNormal must be finite.",
        "The covariance of MultivariateNormal must be symmetric and positive definite, and a "
        "scale_tril lower triangular with a positive diagonal.",
    )

    def __init__(
        self,
        loc: ArrayLike,
        covariance_matrix: ArrayLike | None = None,
        *,
        scale_tril: ArrayLike | None = None,
    ) -> None:
        exactly_one(self.name, covariance_matrix=covariance_matrix, scale_tril=scale_tril)
        loc, matrix = (
            as_float(loc),
            as_float(covariance_matrix if scale_tril is None else scale_tril),
        )
        size = matrix.shape[-1] if matrix.ndim else 0
        if matrix.shape[-2:] != (size, size) or loc.shape[-1:] not in ((), (1,), (size,)):
            shapes = f"and got shapes {loc.shape} and {matrix.shape}"
            raise ParameterError(here(f"{self.name} needs a vector and a square matrix, {shapes}."))
        self.batch_shape = broadcast_shapes(self.name, loc.shape[:-1], matrix.shape[:-2])
        dtype, rank = self._working_dtype(loc, matrix), len(self.batch_shape)
        self.loc = lax.broadcast_to_rank(loc.astype(dtype), rank + 1)
        matrix = lax.broadcast_to_rank(matrix.astype(dtype), rank + 2)
        self.covariance_matrix = matrix if scale_tril is None else None
        self.scale_tril = jnp.linalg.cholesky(matrix) if scale_tril is None else matrix

    def holds(self) -> list[Array]:
        tril = self.scale_tril
        valid = positive(jnp.diagonal(tril, 0, -2, -1)).all(-1)
        valid &= (tril == jnp.tril(tril)).all((-2, -1))
        if (matrix := self.covariance_matrix) is not None:
            skew, size = (jnp.abs(x).max((-2, -1), initial=0) for x in (matrix - matrix.mT, matrix))
            valid &= skew <= 1e-3 * size
        return [jnp.isfinite(self.loc), valid]

    def noise(self) -> Noise:
        return Noise((*self.batch_shape, self.scale_tril.shape[-1]))

    def from_noise(self, noise: Array) -> Array:
        z = standard_normal(noise).astype(self.loc.dtype)
        return self.loc + jnp.einsum("...ij,...j->...i", jnp.tril(self.scale_tril), z)

    def log_density(self, x: Array) -> Array:
        tril = self.scale_tril
        tril = tril.reshape(tril.shape[-2:]) if math.prod(tril.shape[:-2]) == 1 else tril
        solve = jnp.vectorize(
            lambda a, b: solve_triangular(a, b, lower=True), signature="(n,n),(n)->(n)"
        )
        z = solve(tril, x - self.loc)
        return -(z**2 / 2 + jnp.log(jnp.diagonal(tril, 0, -2, -1)) + _LOG_SQRT_2PI).sum(-1)


class Uniform(Distribution):
    """The uniform distribution between `low` and `high`."""

    conditions = ("Uniform needs finite ends, with low < high.",)
    low: Array
    high: Array

    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        self._set_parameters(low=low, high=high)

    def holds(self) -> list[Array]:
        return [positive(self.high - self.low)]

    def support(self) -> tuple[Array, Array]:
        return self.low, self.high

    def from_noise(self, noise: Array) -> Array:
        return self.low + (self.high - self.low) * noise.astype(self.low.dtype)

    def log_density(self, x: Array) -> Array:
        inside = (x >= self.low) & (x <= self.high)
        return jnp.where(inside, -jnp.log(self.high - self.low), -jnp.inf)

    def cumulative(self, x: Array) -> Array:
        return jnp.clip((x - self.low) / (self.high - self.low), 0, 1)


class Exponential(Distribution):
    """The waiting time for an event that arrives at this `rate`."""

    bounds = (TINY, float("inf"))
    conditions = (f"The rate of Exponential {POSITIVE}",)
    rate: Array

    def __init__(self, rate: ArrayLike) -> None:
        self._set_parameters(rate=rate)

    def holds(self) -> list[Array]:
        return [positive(self.rate)]

    def from_noise(self, noise: Array) -> Array:
        return -jnp.log1p(-noise).astype(self.rate.dtype) / self.rate

    def log_density(self, x: Array) -> Array:
        return jnp.where(x >= 0, jnp.log(self.rate) - self.rate * x, -jnp.inf)

    def cumulative(self, x: Array) -> Array:
        return -jnp.expm1(-self.rate * jnp.maximum(x, 0))

    def bulk(self) -> tuple[Array, Array]:
        return jnp.zeros_like(self.rate), 3 / self.rate
