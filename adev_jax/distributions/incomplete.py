"""Incomplete gamma and beta functions, with finite derivatives at the ends of their domains."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import betainc, betaln, gammainc, gammaincc, ndtr

from adev_jax.distributions.precision import smooth


def has_large_shape(a: Array) -> Array:
    """Whether a gamma distribution is closer to a cubed normal than rounding lets JAX come."""
    return a > (1e3 if a.dtype == jnp.float32 else 1e8)


def cubed_normal(a: Array, z: Array) -> Array:
    """The quantile of a standard gamma of large shape that matches the normal quantile `z`."""
    d = a - 1 / 3
    y = (z - z * (z**2 + 3) / (108 * d)) / (3 * jnp.sqrt(d))
    return d + d * y * (3 + y * (3 + y))


@smooth
def gamma_tail(a: Array, y: Array, upper: bool) -> Array:
    """The chance that a standard gamma of shape `a` is above, or else below, `y >= 0`."""
    large, inner = has_large_shape(a), jnp.where(y == 0, 1, y)
    exact = (gammaincc if upper else gammainc)(jnp.where(large, 1, a), inner)
    d = jnp.where(large, a - 1 / 3, 1)
    z = 3 * jnp.sqrt(d) * jnp.expm1(jnp.log1p(jnp.clip((inner - d) / d, -0.99, 99)) / 3)
    z += z * (z**2 + 3) / (108 * d)
    return jnp.where(y == 0, float(upper), jnp.where(large, ndtr(-z if upper else z), exact))


@smooth
def beta_cdf(a: Array, b: Array, x: Array) -> Array:
    """The chance that a beta draw is below `x`, for `0 <= x <= 1`."""
    edge = (x == 0) | (x == 1)
    return jnp.where(edge, x == 1, betainc(a, b, jnp.where(edge, 0.5, x)))


@smooth
def student_cdf(df: Array, z: Array) -> Array:
    """The chance that a standard Student's t is below `z`."""
    centre = z**2 < jnp.finfo(z.dtype).eps * jnp.minimum(df, 1)
    square = jnp.where(centre, 1, z**2)
    body = square < jnp.minimum(df, 4)
    a, b = jnp.where(body, 0.5, df / 2), jnp.where(body, df / 2, 0.5)
    part = beta_cdf(a, b, jnp.where(body, square, df) / (df + square))
    tail = jnp.where(body, 1 - part, part) / 2
    linear = 0.5 + z * jnp.exp(-betaln(df / 2, 0.5)) / jnp.sqrt(df)
    return jnp.where(centre, linear, jnp.where(z > 0, 1 - tail, tail))
