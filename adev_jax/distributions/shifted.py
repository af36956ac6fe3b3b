"""More families that are a location plus a scale times plain noise."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from adev_jax.distributions.base import POSITIVE, Distribution, on_support, positive
from adev_jax.distributions.precision import sigmoid, smooth

_HEADROOM = 8
"""A log density this many powers of `e` short of overflow is `-inf`, so its slope stays finite."""
_NO_MASS = -10
"""Below this, the CDF of a standard Gumbel rounds to zero."""


class Shifted(Distribution):
    """`loc + scale * z`. A subclass gives the quantile, the log density and the CDF of `z`."""

    loc: Array
    scale: Array

    def __init__(self, loc: ArrayLike, scale: ArrayLike) -> None:
        self._set_parameters(loc=loc, scale=scale)

    @property
    def conditions(self) -> tuple[str, ...]:  # type: ignore[override]
        return f"The loc of {self.name} must be finite.", f"The scale of {self.name} {POSITIVE}"

    def holds(self) -> list[Array]:
        return [jnp.isfinite(self.loc), positive(self.scale)]

    def from_noise(self, noise: Array) -> Array:
        return self.loc + self.scale * self._quantile(noise).astype(self.loc.dtype)

    def log_density(self, x: Array) -> Array:
        return self.standard_log_pdf((x - self.loc) / self.scale) - jnp.log(self.scale)

    def cumulative(self, x: Array) -> Array:
        return self._cdf((x - self.loc) / self.scale)

    def _quantile(self, u: Array) -> Array:
        raise NotImplementedError

    @staticmethod
    def standard_log_pdf(z: Array) -> Array:
        """The log density of `z`."""
        raise NotImplementedError

    def _cdf(self, z: Array) -> Array:
        raise NotImplementedError


class Gumbel(Shifted):
    """The Gumbel distribution of maxima, whose CDF is `exp(-exp(-(x - loc) / scale))`."""

    def _quantile(self, u: Array) -> Array:
        return -jnp.log(-jnp.log(u))

    @staticmethod
    @smooth
    def standard_log_pdf(z: Array) -> Array:
        floor = _HEADROOM - math.log(jnp.finfo(z.dtype).max)
        return on_support(~(z < floor), z, 0, lambda z: -z - jnp.exp(-z))

    @smooth
    def _cdf(self, z: Array) -> Array:
        return jnp.exp(-jnp.exp(-jnp.maximum(z, _NO_MASS)))


class Laplace(Shifted):
    """The Laplace distribution, whose density is `exp(-abs(x - loc) / scale) / (2 scale)`."""

    @smooth
    def _quantile(self, u: Array) -> Array:
        return jnp.where(u < 0.5, jnp.log(2 * u), -jnp.log(2 * (1 - u)))

    @staticmethod
    def standard_log_pdf(z: Array) -> Array:
        return -jnp.abs(z) - math.log(2)

    def density_parts(self, x: Array) -> Array:
        return jnp.abs(x - self.loc)

    @smooth
    def _cdf(self, z: Array) -> Array:
        tail = jnp.exp(jnp.where(z < 0, z, -z)) / 2
        return jnp.where(z < 0, tail, 1 - tail)


class Logistic(Shifted):
    """The logistic distribution, whose CDF is `sigmoid((x - loc) / scale)`."""

    def _quantile(self, u: Array) -> Array:
        return jnp.log(u) - jnp.log1p(-u)

    @staticmethod
    def standard_log_pdf(z: Array) -> Array:
        return jax.nn.log_sigmoid(z) + jax.nn.log_sigmoid(-z)

    def _cdf(self, z: Array) -> Array:
        return sigmoid(z)
