"""A normal distribution that is cut to an interval far out in a tail.

Its log masses are so large there that their differences lose every digit. So all is written in
terms of `t`, the distance from the nearer end in units of the scale.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from adev_jax.core.tangents import incidental

_FAR = 10


def is_far(loc: Array, scale: Array, low: Array, high: Array) -> Array:
    """Whether the series for Mills's ratio is exact to rounding, all over the interval."""
    return jnp.maximum(low - loc, loc - high) > _FAR * scale


def _series(z: Array) -> Array:
    """`z` times Mills's ratio, less one."""
    rest = jnp.zeros_like(z)
    for k in range(5 if z.dtype == jnp.float32 else 18, 0, -1):
        rest = (1 - 2 * k) / z**2 * (1 + rest)
    return rest


class FarTail(NamedTuple):
    """Where the interval is not far, this is a finite stand-in."""

    end: Array
    step: Array
    """The scale, with the sign that leads from that end into the interval."""
    depth: Array
    """How many scales lie between the location and the end."""
    width: Array

    @classmethod
    def of(cls, loc: Array, scale: Array, low: Array, high: Array) -> Self:
        """The tail of a normal distribution, between these ends."""
        far, upper = is_far(loc, scale, low, high), low > loc
        end, step = jnp.where(far, jnp.where(upper, low, high), 0), jnp.where(upper, scale, -scale)
        bounded = far & jnp.isfinite(high - low)
        width = jnp.where(bounded, jnp.where(bounded, high - low, 0) / scale, 100)
        return cls(end, step, jnp.where(far, (end - loc) / step, _FAR), jnp.minimum(width, 100))

    def _drop(self, t: Array) -> Array:
        """Minus the log of the share of the tail that lies beyond `t`."""
        a = self.depth
        ratio = jnp.log1p(_series(a)) - jnp.log1p(_series(a + t))
        return t * (a + t / 2) + jnp.log1p(t / a) + ratio

    def _hazard(self, t: Array) -> Array:
        return (self.depth + t) / (1 + _series(self.depth + t))

    def _mass(self) -> Array:
        return -jnp.expm1(-self._drop(self.width))

    def quantile(self, u: Array) -> Array:
        """The value with this share of the mass below it."""
        below, above = jnp.log(u), jnp.log1p(-u)
        nearer, further = (jnp.where(self.step > 0, *x) for x in ((below, above), (above, below)))
        drop = -jnp.logaddexp(further, nearer - self._drop(self.width))
        rate = self._hazard(jnp.zeros_like(u))
        t = incidental(2 * drop / (rate + jnp.sqrt(rate**2 + 2 * drop)))
        for _ in range(2):  # Newton's method.
            t -= (self._drop(t) - drop) / self._hazard(t)
        return self.end + self.step * t

    def log_density(self, x: Array) -> Array:
        """Continued beyond the ends."""
        t = (x - self.end) / self.step
        at_the_end = self._hazard(jnp.zeros_like(t)) / (jnp.abs(self.step) * self._mass())
        return jnp.log(at_the_end) - t * (self.depth + t / 2)

    def cumulative(self, x: Array) -> Array:
        """For `x` between the ends."""
        t = (jnp.where(jnp.isinf(x), self.end, x) - self.end) / self.step
        drop = self._drop(jnp.where((t > 0) & (t < self.width), t, self.width))
        further = -jnp.exp(-drop) * jnp.expm1(drop - self._drop(self.width))
        return jnp.where(self.step > 0, -jnp.expm1(-drop), further) / self._mass()
