"""Functions with a trivial value, which exist for their derivatives."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

# Not a `custom_jvp`, which fails under `vmap` when its value is unbatched and its tangent is not.
_tangent_p = Primitive("adev_tangent")
_tangent_p.def_impl(jnp.zeros_like)
_tangent_p.def_abstract_eval(lambda x: x)
mlir.register_lowering(_tangent_p, mlir.lower_fun(jnp.zeros_like, multiple_results=False))
ad.defjvp(_tangent_p, lambda dx, x: dx)
batching.defvectorized(_tangent_p)


def tangent_of(x: Array) -> Array:
    """`x - stop_gradient(x)`: zero, with all the derivatives of `x`.

    The value does not read `x`, so it is never NaN, and XLA drops what is not differentiated.
    """
    return _tangent_p.bind(x)


def likelihood_ratio(log_density: Array) -> Array:
    """One, with the derivatives of a density over the density."""
    return jnp.exp(tangent_of(log_density))


def tangent_times(x: Array, factor: Array) -> Array:
    """Zero, with the first derivative `dx * factor`."""
    return tangent_of(x * lax.stop_gradient(factor))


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
