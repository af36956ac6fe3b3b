"""Numbers of any size, as a *mantissa* that has the derivatives and an *exponent* that has none.

A logarithm would lose the derivative of a chance that is exactly zero. Here that is a mantissa of
zero, with its tangent. NaN is kept in the exponent, where a zero can still cancel it.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from adev_jax.core.tangents import incidental, likelihood_ratio

_STEEPEST = 40.0
"""A cap on the log of the slope at a zero, so that its square is finite."""


class Scaled(NamedTuple):
    """`mantissa * exp(exponent)`. The value of the mantissa is one or zero."""

    mantissa: Array
    exponent: Array

    def at(self, index: Any) -> "Scaled":
        """Some of the entries."""
        return Scaled(self.mantissa[index], self.exponent[index])

    def log(self) -> Array:
        """The logarithm. If that is not finite, nor is its derivative."""
        return (
            jnp.log(self.mantissa) * jnp.where(jnp.isfinite(self.exponent), 1, jnp.nan)
            + self.exponent
        )


def from_log(x: Array) -> Scaled:
    """`exp(x)`."""
    fixed = incidental(x)
    ratio, zero = likelihood_ratio(jnp.where(jnp.isfinite(fixed), x, 0)), fixed == -jnp.inf
    return Scaled(jnp.where(zero, 0, ratio), jnp.where(zero, 0, fixed))


def from_linear(x: Array, exponent: Any = 0.0) -> Scaled:
    """`x * exp(exponent)`, for a finite `x` that is not negative."""
    size = incidental(jnp.where(x > 0, x, 1))
    return Scaled(x / size, jnp.log(size) + exponent)


def times(first: Scaled, *others: Scaled) -> Scaled:
    """The product, with broadcasting."""
    for other in others:
        first = Scaled(first.mantissa * other.mantissa, first.exponent + other.exponent)
    return first


def product(x: Scaled) -> Scaled:
    """The product of all entries."""
    return Scaled(x.mantissa.prod(), x.exponent.sum())


def relative(x: Scaled, otherwise: Any = 0.0) -> tuple[Array, Array]:
    """Plain numbers, of which the largest along the last axis is one, and their exponent.

    Where all are zero, the exponent is `otherwise`.
    """
    top = jnp.where(incidental(x.mantissa != 0), x.exponent, -jnp.inf).max(-1)
    top = jnp.where(top == -jnp.inf, otherwise, top)
    gap = x.exponent - top[..., None]
    return x.mantissa * jnp.exp(jnp.where(gap == gap, jnp.minimum(gap, _STEEPEST), 0)), top


def total(x: Scaled) -> Scaled:
    """The sum along the last axis."""
    values, top = relative(x, jnp.where(jnp.isfinite(x.exponent), x.exponent, 0).max(-1))
    return from_linear(values.sum(-1), top)
