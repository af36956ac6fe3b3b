"""Distributions with all their mass at one place."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from adev_jax.distributions.base import Distribution


class Point(Distribution):
    """Always `value`. It stands in for NumPyro's `Delta` and Distrax's `Deterministic`."""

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


class Verdict(Distribution):
    """A draw with one value, which stands for draws that were summed out, and has their faults."""

    static = (*Distribution.static, "name", "conditions")
    name, discrete, pathwise, support_size = "", True, False, 1

    def __init__(self, name: str, conditions: tuple[str, ...], faults: list[Array]) -> None:
        self.name, self.conditions, self.faults, self.batch_shape = name, conditions, faults, ()

    def holds(self) -> list[Array]:
        return [~x for x in self.faults]

    def from_noise(self, noise: Array) -> Array:
        return jnp.zeros((), jnp.int32)

    def outcome(self, index: Array) -> tuple[Array, Array]:
        return index, jnp.ones(index.shape)
