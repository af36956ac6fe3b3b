"""Distributions that are built from gamma draws, in log space so that none underflows."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import betaln, gammaln
from jax.typing import ArrayLike

from adev_jax.core.arrays import as_float
from adev_jax.core.load import ASSUME_SMOOTH
from adev_jax.core.noise import Noise, standard_normal
from adev_jax.core.source import here
from adev_jax.distributions.base import POSITIVE, TINY, Distribution, on_support, positive
from adev_jax.distributions.incomplete import beta_cdf, gamma_tail, student_cdf
from adev_jax.distributions.log_gamma import GammaNoise, gamma_noise, log_gamma
from adev_jax.distributions.precision import (
    LARGE_COUNT,
    log_multinomial,
    log_poisson,
    log_unless_unused,
    pair,
    smooth,
)
from adev_jax.errors import ParameterError


class Gamma(Distribution):
    """The gamma distribution, whose mean is `concentration / rate`."""

    bounds = (TINY, float("inf"))
    scored_at_value = False
    conditions = (f"The concentration and the rate of Gamma {POSITIVE}",)
    concentration: Array
    rate: Array

    def __init__(self, concentration: ArrayLike, rate: ArrayLike) -> None:
        self._set_parameters(concentration=concentration, rate=rate)

    def holds(self) -> list[Array]:
        return [positive(self.concentration) & positive(self.rate)]

    def noise(self) -> Any:
        return gamma_noise(self.batch_shape)

    def from_noise(self, noise: GammaNoise) -> Array:
        return jnp.exp(log_gamma(noise, self.concentration)) / self.rate

    def scored(self, noise: GammaNoise) -> tuple[Array, Array]:
        fixed = lax.stop_gradient(self)
        log_g = log_gamma(noise, fixed.concentration)
        x = jnp.exp(log_g) / fixed.rate
        return x, self._at(x, log_g - jnp.log(fixed.rate))

    def _at(self, x: Array, log_x: Array) -> Array:
        a, y = self.concentration, self.rate * x
        return log_poisson(a, y, log_x + jnp.log(self.rate), a - y) + jnp.log(a) - log_x

    @smooth
    def _from_zero(self, x: Array) -> Array:
        inner = jnp.where(x == 0, 1, x)
        at_zero = _log_power_at_zero(x, self.concentration - 1) + jnp.log(self.rate)
        return jnp.where(x == 0, at_zero, self._at(inner, jnp.log(inner)))

    def log_density(self, x: Array) -> Array:
        return on_support(x >= 0, as_float(x), 1, self._from_zero)

    def cumulative(self, x: Array) -> Array:
        return gamma_tail(self.concentration, self.rate * jnp.maximum(x, 0), False)


class LogGamma(Distribution):
    """The logarithm of a standard gamma draw."""

    conditions = Gamma.conditions
    concentration: Array

    def __init__(self, concentration: ArrayLike) -> None:
        self._set_parameters(concentration=concentration)

    def holds(self) -> list[Array]:
        return [positive(self.concentration)]

    def noise(self) -> Any:
        return gamma_noise(self.batch_shape)

    def from_noise(self, noise: GammaNoise) -> Array:
        return log_gamma(noise, self.concentration)

    def log_density(self, x: Array) -> Array:
        a, y = self.concentration, jnp.exp(jnp.minimum(x, 40))
        return log_poisson(a, y, x, a - y) + jnp.log(a)


def _log_power_at_zero(x: Array, power: Array) -> Array:
    """`log(x ** power)` where `x` is zero, and zero elsewhere."""
    return lax.stop_gradient(power * log_unless_unused(power, jnp.where(x == 0, x, 1)))


@smooth
def log_dirichlet(a: Array, x: Array, log_x: Array) -> Array:
    """The log density at a point inside the simplex."""
    total = a.sum(-1)
    small = ((a - 1) * log_x - gammaln(a)).sum(-1) + gammaln(total)
    large = log_multinomial(a, x, log_x) + (jnp.log(a) - log_x).sum(-1) - jnp.log(total)
    return jnp.where(total < 4 * LARGE_COUNT, small, large)


@smooth
def _on_closed_simplex(a: Array, x: Array) -> Array:
    """The same, where entries may be zero."""
    edge = _log_power_at_zero(x, a - 1).sum(-1)
    return log_dirichlet(a, x, jnp.log(jnp.where(x == 0, 1, x))) + edge


class Dirichlet(Distribution):
    """A point of the simplex, along the last axis of `concentration`."""

    bounds = (TINY, 1.0)
    scored_at_value = False
    conditions = (f"The concentrations of Beta and Dirichlet {POSITIVE}",)

    def __init__(self, concentration: ArrayLike) -> None:
        concentration = as_float(concentration)
        self.concentration = concentration.astype(self._working_dtype(concentration))
        if self.concentration.ndim == 0:
            raise ParameterError(here("Dirichlet needs a vector of concentrations, not a scalar."))
        self.batch_shape = self.concentration.shape[:-1]

    def holds(self) -> list[Array]:
        return [positive(self.concentration)]

    def noise(self) -> Any:
        return gamma_noise(self.concentration.shape)

    def from_noise(self, noise: GammaNoise) -> Array:
        return jax.nn.softmax(log_gamma(noise, self.concentration))

    def scored(self, noise: GammaNoise) -> tuple[Array, Array]:
        log_x = jax.nn.log_softmax(log_gamma(noise, lax.stop_gradient(self.concentration)))
        return jnp.exp(log_x), log_dirichlet(self.concentration, jnp.exp(log_x), log_x)

    def log_density(self, x: Array) -> Array:
        x = as_float(x)
        outside = on_support(x >= 0, x, 1, jnp.zeros_like).sum(-1)
        log_density = _on_closed_simplex(self.concentration, _nonnegative(x)) + outside
        return jnp.where(_sums_to_one(x), log_density, -jnp.inf)


@smooth
def _nonnegative(x: Array) -> Array:
    return jnp.where(x < 0, 1, x)


def _sums_to_one(x: Array) -> Array:
    with jax.named_scope(ASSUME_SMOOTH):  # A draw stays on the simplex as its parameters move.
        return jnp.abs(x.sum(-1) - 1) < 1e-2


class Beta(Distribution):
    """The beta distribution, whose mean is `concentration1 / (concentration1 + concentration0)`."""

    bounds = (TINY, 1 - 2**-53)
    scored_at_value = False
    conditions = Dirichlet.conditions
    concentration1: Array
    concentration0: Array

    def __init__(self, concentration1: ArrayLike, concentration0: ArrayLike) -> None:
        self._set_parameters(concentration1=concentration1, concentration0=concentration0)

    def as_dirichlet(self) -> Dirichlet:
        """The distribution of `(x, 1 - x)`."""
        return Dirichlet(pair(self.concentration1, self.concentration0))

    def holds(self) -> list[Array]:
        return self.as_dirichlet().holds()

    def noise(self) -> Any:
        return gamma_noise((*self.batch_shape, 2))

    def from_noise(self, noise: GammaNoise) -> Array:
        return self.as_dirichlet().from_noise(noise)[..., 0]

    def scored(self, noise: GammaNoise) -> tuple[Array, Array]:
        x, log_density = self.as_dirichlet().scored(noise)
        return x[..., 0], log_density

    def log_density(self, x: Array) -> Array:
        a, inside = self.as_dirichlet().concentration, (x >= 0) & (x <= 1)
        return on_support(inside, as_float(x), 0.5, lambda x: _on_closed_simplex(a, pair(x, 1 - x)))

    def cumulative(self, x: Array) -> Array:
        return beta_cdf(self.concentration1, self.concentration0, jnp.clip(x, 0, 1))


class StudentT(Distribution):
    """Student's t with `df` degrees of freedom, shifted by `loc` and stretched by `scale`."""

    conditions = ("The loc of StudentT must be finite.", f"The df and scale of StudentT {POSITIVE}")
    df: Array
    loc: Array
    scale: Array

    def __init__(self, df: ArrayLike, loc: ArrayLike, scale: ArrayLike) -> None:
        self._set_parameters(df=df, loc=loc, scale=scale)

    def holds(self) -> list[Array]:
        return [jnp.isfinite(self.loc), positive(self.df) & positive(self.scale)]

    def noise(self) -> Any:
        return Noise(self.batch_shape), gamma_noise(self.batch_shape)

    def from_noise(self, noise: tuple[Array, GammaNoise]) -> Array:
        z, half = standard_normal(noise[0]).astype(self.df.dtype), self.df / 2
        return self.loc + self.scale * z * jnp.sqrt(half) * jnp.exp(-log_gamma(noise[1], half) / 2)

    def log_density(self, x: Array) -> Array:
        df, z = self.df, (x - self.loc) / self.scale
        log_normaliser = jnp.log(self.scale) + jnp.log(df) / 2 + betaln(df / 2, 0.5)
        return -(df + 1) / 2 * jnp.log1p(z**2 / df) - log_normaliser

    def cumulative(self, x: Array) -> Array:
        return student_cdf(self.df, (x - self.loc) / self.scale)
