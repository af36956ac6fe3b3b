"""What is left of the gamma functions once their large terms, which cancel, are taken out."""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import digamma, gammaln

from adev_jax.distributions.precision import smooth, stirling_error


@smooth
def log_gamma_rest(a: Array) -> Array:
    """`log Gamma(a) - (a - 1/2) log(a) + a - log(2 pi) / 2`."""
    small, large = _sides(a)
    direct = gammaln(small) - (small - 0.5) * jnp.log(small) + small - math.log(2 * math.pi) / 2
    return jnp.where(_is_large(a), stirling_error(large), direct)


@smooth
def digamma_rest(a: Array) -> Array:
    """`log(a) - digamma(a)`."""
    small, large = _sides(a)
    r = (1 / large) ** 2
    series = 0.5 / large + r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))
    return jnp.where(_is_large(a), series, jnp.log(small) - digamma(small))


def _is_large(a: Array) -> Array:
    """Whether a series of four terms errs less than rounding would."""
    return a >= (4 if a.dtype == jnp.float32 else 32)


def _sides(a: Array) -> tuple[Array, Array]:
    return jnp.where(_is_large(a), 1, a), jnp.where(_is_large(a), a, 1)
