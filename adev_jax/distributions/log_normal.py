"""The exponential of a normal draw."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from adev_jax.core.arrays import as_float
from adev_jax.distributions.base import POSITIVE, TINY, Distribution, on_support
from adev_jax.distributions.continuous import Normal
from adev_jax.distributions.precision import smooth


class LogNormal(Distribution):
    """`exp(x)` for `x ~ Normal(loc, scale)`."""

    bounds = (TINY, float("inf"))
    scored_at_value = False
    conditions = ("The loc of LogNormal must be finite.", f"The scale of LogNormal {POSITIVE}")
    loc: Array
    scale: Array

    def __init__(self, loc: ArrayLike, scale: ArrayLike) -> None:
        self._set_parameters(loc=loc, scale=scale)

    def of_logarithm(self) -> Normal:
        """The distribution of the logarithm of a draw."""
        return Normal(self.loc, self.scale)

    def holds(self) -> list[Array]:
        return self.of_logarithm().holds()

    def from_noise(self, noise: Array) -> Array:
        return jnp.exp(self.of_logarithm().from_noise(noise))

    def scored(self, noise: Array) -> tuple[Array, Array]:
        log_x, log_density = self.of_logarithm().scored(noise)
        return jnp.exp(log_x), log_density - log_x

    @smooth
    def log_density(self, x: Array) -> Array:
        inside = lambda x: self.of_logarithm().log_density(jnp.log(x)) - jnp.log(x)
        return on_support(~(x <= 0), as_float(x), 1, inside)

    @smooth
    def cumulative(self, x: Array) -> Array:
        below = self.of_logarithm().cumulative(jnp.log(jnp.where(x <= 0, 1, x)))
        return jnp.where(x <= 0, 0, below)
