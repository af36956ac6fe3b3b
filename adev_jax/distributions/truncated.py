"""Symmetric distributions cut to an interval, in log space so that it may lie far out in a tail."""

import math
from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr, ndtri
from jax.typing import ArrayLike

from adev_jax.core.tangents import incidental, tangent_of
from adev_jax.distributions.base import Distribution, on_support, positive
from adev_jax.distributions.far_tail import FarTail, is_far
from adev_jax.distributions.precision import smooth
from adev_jax.distributions.shifted import Laplace, Logistic

_Function = Callable[[Array], Array]


class _Standard(NamedTuple):
    """A density that is symmetric about zero. The last two are needed only below zero."""

    log_pdf: _Function
    log_cdf: _Function
    quantile: _Function
    """The inverse of `log_cdf`."""


def _normal_log_pdf(z: Array) -> Array:
    return -(z**2 + math.log(2 * math.pi)) / 2


def _normal_quantile(log_p: Array) -> Array:
    fixed = incidental(log_p)
    far = -jnp.sqrt(-2 * fixed - jnp.log(-4 * math.pi * jnp.minimum(fixed, -1)))
    z = jnp.where(fixed > -60, ndtri(jnp.exp(jnp.maximum(fixed, -60))), far)
    for _ in range(2):  # Each step of Newton's method doubles the digits and the right derivatives.
        z -= (log_ndtr(z) - log_p) * jnp.exp(log_ndtr(z) - _normal_log_pdf(z))
    return z


STANDARDS = {
    "Normal": _Standard(_normal_log_pdf, log_ndtr, _normal_quantile),
    "Laplace": _Standard(
        Laplace.standard_log_pdf, lambda z: z - math.log(2), lambda p: p + math.log(2)
    ),
    "Logistic": _Standard(
        Logistic.standard_log_pdf,
        jax.nn.log_sigmoid,
        lambda p: p - jnp.log1p(-jnp.exp(p)),
    ),
    "Cauchy": _Standard(
        lambda z: -jnp.log1p(z**2) - math.log(math.pi),
        lambda z: jnp.log(jnp.arctan2(1, -z) / math.pi),
        lambda p: -1 / jnp.tan(math.pi * jnp.exp(p)),
    ),
    "SoftLaplace": _Standard(
        lambda z: math.log(2 / math.pi) - jnp.logaddexp(z, -z),
        lambda z: z + jnp.log(2 / math.pi * _over_itself(jnp.arctan, jnp.exp(z))),
        lambda p: p + jnp.log(math.pi / 2 * _over_itself(jnp.tan, math.pi / 2 * jnp.exp(p))),
    ),
}


def _over_itself(fn: _Function, x: Array) -> Array:
    """`fn(x) / x`, for an odd function whose slope at zero is one."""
    x = jnp.maximum(x, 1e-8)
    return fn(x) / x


class Truncated(Distribution):
    """`loc + scale * z`, for `z` of one of the `STANDARDS`, given that it lies between two ends."""

    static = (*Distribution.static, "family")
    conditions = ("A truncated distribution needs a finite loc, a positive scale and low < high.",)
    loc: Array
    scale: Array
    low: Array
    high: Array

    def __init__(
        self, family: str, loc: ArrayLike, scale: ArrayLike, low: ArrayLike, high: ArrayLike
    ) -> None:
        self.family = family
        self._set_parameters(loc=loc, scale=scale, low=low, high=high)

    @property
    def name(self) -> str:
        return f"Truncated{self.family}"

    def holds(self) -> list[Array]:
        return [jnp.isfinite(self.loc) & positive(self.scale) & (self.low < self.high)]

    def support(self) -> tuple[Array, Array]:
        return self.low, self.high

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        """The log mass below `x` and above it, before the cut. `x` may be infinite."""
        z = (jnp.where(jnp.isinf(x), self.loc, x) - self.loc) / self.scale
        rarer = STANDARDS[self.family].log_cdf(jnp.where(z > 0, -z, z))
        rarer = jnp.where(jnp.isinf(x), -jnp.inf, rarer)
        other, above = jnp.log1p(-jnp.exp(rarer)), x > self.loc
        return jnp.where(above, other, rarer), jnp.where(above, rarer, other)

    def _log_mass(self, x: Array) -> Array:
        """The log mass between `low` and `x > low`, before the cut."""
        low, high, upper = self._log_tails(self.low), self._log_tails(x), self.low > self.loc
        more, less = jnp.where(upper, low[1], high[0]), jnp.where(upper, high[1], low[0])
        return more + jnp.log(-jnp.expm1(less - more))

    @smooth
    def _either(self, usual: Callable[..., Array], far: Callable[..., Array], x: Array) -> Array:
        """One method or the other, by how far out the interval is. Both stay finite."""
        if self.family != "Normal":
            return usual(self, x)
        parameters = self.loc, self.scale, self.low, self.high
        out, tail, nearby = is_far(*parameters), FarTail.of(*parameters), copy(self)
        nearby.loc = jnp.where(out, tail.end, self.loc)
        return jnp.where(out, far(tail, x), usual(nearby, x))

    @smooth
    def from_noise(self, noise: Array) -> Array:
        x = self._either(Truncated._quantile, FarTail.quantile, noise.astype(self.loc.dtype))
        return incidental(jnp.clip(x, self.low, self.high)) + tangent_of(x)

    def _quantile(self, u: Array) -> Array:
        below, above = (
            jnp.logaddexp(jnp.log1p(-u) + low, jnp.log(u) + high)
            for low, high in zip(self._log_tails(self.low), self._log_tails(self.high), strict=True)
        )
        z = STANDARDS[self.family].quantile(jnp.where(below < above, below, above))
        return self.loc + self.scale * jnp.where(below < above, z, -z)

    def log_density_inside(self, x: Array) -> Array:
        """The log density, continued beyond the ends."""
        return self._either(Truncated._log_density, FarTail.log_density, x)

    def _log_density(self, x: Array) -> Array:
        log_pdf = STANDARDS[self.family].log_pdf((x - self.loc) / self.scale)
        return log_pdf - jnp.log(self.scale) - self._log_mass(self.high)

    def log_density(self, x: Array) -> Array:
        return on_support((x >= self.low) & (x <= self.high), x, 0, self.log_density_inside)

    def density_parts(self, x: Array) -> Any:
        return super().density_parts(x), jnp.abs(x - self.loc) if self.family == "Laplace" else ()

    @smooth
    def cumulative(self, x: Array) -> Array:
        inside = (x > self.low) & (x < self.high)
        share = self._either(Truncated._share, FarTail.cumulative, jnp.where(inside, x, self.high))
        return jnp.where(inside, share, x >= self.high)

    def _share(self, x: Array) -> Array:
        return jnp.exp(self._log_mass(x) - self._log_mass(self.high))


class TruncatedNormal(Truncated):
    """`Normal(loc, scale)`, given that it lies between `low` and `high`, which may be infinite."""

    def __init__(
        self,
        loc: ArrayLike,
        scale: ArrayLike,
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
    ) -> None:
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        super().__init__("Normal", loc, scale, low, high)

    def mode(self) -> Array:
        """Where the density is highest."""
        return jnp.clip(self.loc, self.low, self.high)
