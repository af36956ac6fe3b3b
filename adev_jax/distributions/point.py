"""All the mass at one place. It stands in for NumPyro's `Delta` and Distrax's `Deterministic`."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from adev_jax.distributions.base import Distribution


class Point(Distribution):
    """A draw that is always `value`, and moves with it."""

    has_atoms = True
    value: Array

    def __init__(self, value: ArrayLike) -> None:
        self._set_parameters(value=value)

    def support(self) -> tuple[Array, Array]:
        return self.value, self.value

    def from_noise(self, noise: Array) -> Array:
        return jnp.broadcast_to(self.value, noise.shape)

    def log_density(self, x: Array) -> Array:
        return jnp.where(x == self.value, jnp.zeros_like(self.value), -jnp.inf)
