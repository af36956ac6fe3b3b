"""More families that are a location plus a scale times plain noise."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from adev_jax.distributions.base import POSITIVE, Distribution, positive
from adev_jax.distributions.precision import smooth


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
        return self._log_pdf((x - self.loc) / self.scale) - jnp.log(self.scale)

    def cumulative(self, x: Array) -> Array:
        return self._cdf((x - self.loc) / self.scale)

    def _quantile(self, u: Array) -> Array:
        raise NotImplementedError

    def _log_pdf(self, z: Array) -> Array:
        raise NotImplementedError

    def _cdf(self, z: Array) -> Array:
        raise NotImplementedError


class Gumbel(Shifted):
    """The Gumbel distribution of maxima, whose CDF is `exp(-exp(-(x - loc) / scale))`."""

    def _quantile(self, u: Array) -> Array:
        return -jnp.log(-jnp.log(u))

    def _log_pdf(self, z: Array) -> Array:
        return -z - _decay(z)

    def _cdf(self, z: Array) -> Array:
        return jnp.exp(-_decay(z))


@smooth
def _decay(z: Array) -> Array:
    """`exp(-z)`, capped where the density has long been zero, so that its slope stays finite."""
    return jnp.exp(jnp.minimum(-z, math.log(jnp.finfo(z.dtype).max) / 2))


class Laplace(Shifted):
    """The Laplace distribution, whose density is `exp(-abs(x - loc) / scale) / (2 scale)`."""

    def _quantile(self, u: Array) -> Array:
        return jnp.where(u < 0.5, jnp.log(2 * u), -jnp.log(2 * (1 - u)))

    def _log_pdf(self, z: Array) -> Array:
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

    def _log_pdf(self, z: Array) -> Array:
        return -z - 2 * jax.nn.softplus(-z)

    def _cdf(self, z: Array) -> Array:
        return jax.nn.sigmoid(z)
