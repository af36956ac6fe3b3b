"""Functions with a trivial value, which exist for their derivatives."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero


@jax.custom_jvp
def likelihood_ratio(log_density: Array) -> Array:
    """`exp(x - stop_gradient(x))`: one, with the derivatives of a density over the density.

    The value does not read its argument, so XLA drops a log density that is not differentiated.
    """
    return jnp.ones_like(log_density)


@likelihood_ratio.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    ratio = likelihood_ratio(*primals)
    return ratio, ratio * tangents[0]


@jax.custom_jvp
def tangent_times(x: Array, factor: Array) -> Array:
    """Zero, with the first derivative `dx * factor`."""
    return jnp.zeros(jnp.broadcast_shapes(x.shape, factor.shape), jnp.result_type(x, factor))


def _tangent_times_jvp(primals: tuple[Array, Array], tangents: Any) -> tuple[Array, Array]:
    zero = tangent_times(*primals)
    return zero, zero if isinstance(tangents[0], SymbolicZero) else tangents[0] * primals[1]


tangent_times.defjvp(_tangent_times_jvp, symbolic_zeros=True)


def limit_order(x: Array, order: int, error: Callable[[], Exception]) -> Array:
    """`x`, but differentiating through it more than `order` times raises `error()`."""

    @jax.custom_jvp
    def identity(x: Array) -> Array:
        return x

    def rule(primals: tuple[Array], tangents: tuple[Any]) -> tuple[Array, Any]:
        if isinstance(tangents[0], SymbolicZero):
            return identity(*primals), tangents[0]
        if order == 0:
            raise error()
        return limit_order(primals[0], order - 1, error), tangents[0]

    identity.defjvp(rule, symbolic_zeros=True)
    return identity(x)
