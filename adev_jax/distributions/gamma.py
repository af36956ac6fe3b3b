"""Distributions that are built from gamma draws, in log space so that none underflows."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import betainc, betaln, gammainc, gammaln, xlog1py, xlogy
from jax.typing import ArrayLike

from adev_jax.core.arrays import as_float
from adev_jax.core.load import ASSUME_SMOOTH
from adev_jax.core.noise import Noise, standard_normal
from adev_jax.core.source import here
from adev_jax.distributions.base import POSITIVE, TINY, Distribution, on_support, positive
from adev_jax.distributions.log_gamma import GammaNoise, gamma_noise, log_gamma
from adev_jax.errors import ParameterError


class Gamma(Distribution):
    """The gamma distribution, whose mean is `concentration / rate`."""

    bounds = (TINY, float("inf"))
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
        a, fixed = self.concentration, lax.stop_gradient(self)
        log_g = log_gamma(noise, fixed.concentration)
        x, log_x = jnp.exp(log_g) / fixed.rate, log_g - jnp.log(fixed.rate)
        return x, (a - 1) * log_x + a * jnp.log(self.rate) - self.rate * x - gammaln(a)

    def log_density(self, x: Array) -> Array:
        a, rate = self.concentration, self.rate
        kernel = on_support(x >= 0, as_float(x), 1, lambda x: xlogy(a - 1, x) - rate * x)
        return kernel + a * jnp.log(rate) - gammaln(a)

    def cumulative(self, x: Array) -> Array:
        return gammainc(self.concentration, self.rate * jnp.maximum(x, 0))


class Dirichlet(Distribution):
    """A point of the simplex, along the last axis of `concentration`."""

    bounds = (TINY, 1.0)
    conditions = (f"The concentrations of Beta and Dirichlet {POSITIVE}",)

    def __init__(self, concentration: ArrayLike) -> None:
        self.concentration = as_float(concentration)
        if self.concentration.ndim == 0:
            raise ParameterError(here("Dirichlet needs a vector of concentrations, not a scalar."))
        self.batch_shape = self.concentration.shape[:-1]

    def holds(self) -> list[Array]:
        return [positive(self.concentration)]

    def noise(self) -> Any:
        return gamma_noise(self.concentration.shape)

    def from_noise(self, noise: GammaNoise) -> Array:
        return jax.nn.softmax(log_gamma(noise, self.concentration))

    def _log_normaliser(self) -> Array:
        return gammaln(self.concentration).sum(-1) - gammaln(self.concentration.sum(-1))

    def scored(self, noise: GammaNoise) -> tuple[Array, Array]:
        log_x = jax.nn.log_softmax(log_gamma(noise, lax.stop_gradient(self.concentration)))
        return jnp.exp(log_x), ((self.concentration - 1) * log_x).sum(-1) - self._log_normaliser()

    def log_density(self, x: Array) -> Array:
        kernel = on_support(x >= 0, as_float(x), 1, lambda x: xlogy(self.concentration - 1, x))
        log_density = kernel.sum(-1) - self._log_normaliser()
        return jnp.where(_sums_to_one(as_float(x)), log_density, -jnp.inf)


def _sums_to_one(x: Array) -> Array:
    with jax.named_scope(ASSUME_SMOOTH):  # A draw stays on the simplex as its parameters move.
        return jnp.abs(x.sum(-1) - 1) < 1e-2


class Beta(Distribution):
    """The beta distribution, whose mean is `concentration1 / (concentration1 + concentration0)`."""

    bounds = (TINY, 1 - 2**-53)
    conditions = Dirichlet.conditions
    concentration1: Array
    concentration0: Array

    def __init__(self, concentration1: ArrayLike, concentration0: ArrayLike) -> None:
        self._set_parameters(concentration1=concentration1, concentration0=concentration0)

    def _pair(self) -> Dirichlet:
        both = jnp.broadcast_arrays(self.concentration1, self.concentration0)
        return Dirichlet(jnp.stack(both, -1))

    def holds(self) -> list[Array]:
        return self._pair().holds()

    def noise(self) -> Any:
        return gamma_noise((*self.batch_shape, 2))

    def from_noise(self, noise: GammaNoise) -> Array:
        return self._pair().from_noise(noise)[..., 0]

    def scored(self, noise: GammaNoise) -> tuple[Array, Array]:
        x, log_density = self._pair().scored(noise)
        return x[..., 0], log_density

    def log_density(self, x: Array) -> Array:
        a, b = self.concentration1, self.concentration0
        inside = (x >= 0) & (x <= 1)
        kernel = on_support(inside, x, 0.5, lambda x: xlogy(a - 1, x) + xlog1py(b - 1, -x))
        return kernel - betaln(a, b)

    def cumulative(self, x: Array) -> Array:
        return betainc(self.concentration1, self.concentration0, jnp.clip(x, 0, 1))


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
        z = (x - self.loc) / self.scale
        tail = betainc(self.df / 2, 0.5, self.df / (self.df + z**2)) / 2
        with jax.named_scope(ASSUME_SMOOTH):  # Both sides are one half at zero.
            return jnp.where(z > 0, 1 - tail, tail)
