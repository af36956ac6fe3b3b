"""Logarithms of families whose own draws underflow, or round to one, at small concentrations."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from adev_jax.distributions.base import Distribution


class _Family(NamedTuple):
    parameters: tuple[str, ...]
    quantile: Callable[..., Array]
    log_pdf: Callable[..., Array]
    value: Callable[[Array], Array]


def _log_one_minus_exp(log_t: Array) -> Array:
    """`log(1 - exp(-t))`, from `log(t)`."""
    return jnp.where(log_t < -30, log_t, jnp.log(-jnp.expm1(-jnp.exp(jnp.maximum(log_t, -30)))))


def _kumaraswamy_quantile(u: Array, a: Array, b: Array) -> Array:
    log_v = jnp.log(u) / b
    t = lambda x: jnp.where(x < -1, -jnp.log1p(-jnp.exp(x)), -jnp.log(-jnp.expm1(x)))
    return jnp.where(log_v < -30, log_v, jnp.log(t(jnp.maximum(log_v, -30)))) - jnp.log(a)


def _kumaraswamy_log_pdf(z: Array, a: Array, b: Array) -> Array:
    log_t = z + jnp.log(a)
    return jnp.log(b) + (b - 1) * _log_one_minus_exp(log_t) - jnp.exp(log_t) + log_t


def _dagum_quantile(u: Array, p: Array, a: Array, scale: Array) -> Array:
    log_v = jnp.log(u) / p
    return jnp.log(scale) + (log_v - jnp.log(-jnp.expm1(log_v))) / a


def _dagum_log_pdf(z: Array, p: Array, a: Array, scale: Array) -> Array:
    w = a * (z - jnp.log(scale))
    return jnp.log(a * p) + p * jax.nn.log_sigmoid(w) + jax.nn.log_sigmoid(-w)


def _weibull_log_pdf(z: Array, k: Array, scale: Array) -> Array:
    w = k * (z - jnp.log(scale))
    return jnp.log(k) + w - jnp.exp(w)


FAMILIES = {
    "Dagum": _Family(
        ("concentration", "sharpness", "scale"), _dagum_quantile, _dagum_log_pdf, jnp.exp
    ),
    "Kumaraswamy": _Family(
        ("concentration1", "concentration0"),
        _kumaraswamy_quantile,
        _kumaraswamy_log_pdf,
        lambda z: jnp.exp(-jnp.exp(z)),
    ),
    "Weibull": _Family(
        ("concentration", "scale"),
        lambda u, k, scale: jnp.log(scale) + jnp.log(-jnp.log1p(-u)) / k,
        _weibull_log_pdf,
        jnp.exp,
    ),
}


class Latent(Distribution):
    """The real number whose `value` is a draw of the NumPyro distribution `d`."""

    static = (*Distribution.static, "family")

    def __init__(self, family: str, d: Any) -> None:
        self.family = family
        self._set_parameters(**{name: getattr(d, name) for name in FAMILIES[family].parameters})

    def _parameters(self) -> list[Array]:
        return [getattr(self, name) for name in FAMILIES[self.family].parameters]

    def from_noise(self, noise: Array) -> Array:
        parameters = self._parameters()
        return FAMILIES[self.family].quantile(noise.astype(parameters[0].dtype), *parameters)

    def log_density(self, x: Array) -> Array:
        return FAMILIES[self.family].log_pdf(x, *self._parameters())
