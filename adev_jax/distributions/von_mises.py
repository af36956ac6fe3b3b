"""The von Mises distribution on the circle."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import i0e, i1e
from jax.typing import ArrayLike

from adev_jax.core.arrays import default_float
from adev_jax.core.load import ASSUME_SMOOTH
from adev_jax.core.noise import KEY, Noise
from adev_jax.core.tangents import tangent_of, with_slopes
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.precision import smooth

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


class VonMises(Distribution):
    """An angle near `loc`.

    Angles lie in `[-pi, pi]`, and `log_prob` repeats beyond that. A pathwise draw that crossed
    `pi` would jump, so it slows to a halt near there, and a score makes up the difference.
    """

    pathwise, partly_pathwise = False, True
    conditions = (
        "The loc of VonMises must be finite.",
        "The concentration of VonMises must be finite and not negative.",
    )
    loc: Array
    concentration: Array

    def __init__(self, loc: ArrayLike, concentration: ArrayLike) -> None:
        self._set_parameters(loc=loc, concentration=concentration)

    def holds(self) -> list[Array]:
        return [jnp.isfinite(self.loc), (self.concentration >= 0) & (self.concentration < jnp.inf)]

    def support(self) -> tuple[float, float]:
        return -np.pi, np.pi

    def noise(self) -> Noise:
        return KEY

    def along_path(self, noise: Array) -> Array:
        kappa = jnp.where(self.holds()[1], self.concentration, 1).astype(default_float())
        kappa = jnp.broadcast_to(kappa, self.batch_shape)
        centred = with_slopes(_slopes, _sample(noise, lax.stop_gradient(kappa)), kappa)
        return self.canonical(self.loc + centred.astype(self.loc.dtype))

    def from_noise(self, noise: Array) -> Array:
        return self.along_path(noise)

    def partly_along_path(self, noise: Array) -> tuple[Array, Array]:
        free = self.along_path(noise)
        start, shift = lax.stop_gradient(free), tangent_of(free)
        steepness = lax.stop_gradient(jnp.sqrt(jnp.maximum(self.concentration, 1)))
        speed = jnp.minimum(1, (np.pi - jnp.abs(start)) * steepness)
        slope = jnp.where(speed < 1, -jnp.sign(start) * steepness, 0)
        # The free path conserves mass, so it stretches by the ratio of its two densities.
        stretch = jnp.expm1(-tangent_of(self._periodic(free)))
        x = start + speed * shift
        return x, self._periodic(x) + jnp.log1p(slope * shift + speed * stretch)

    @smooth
    def canonical(self, x: Array) -> Array:
        wrapped = x - 2 * np.pi * jnp.round(x / (2 * np.pi))
        return jnp.where(jnp.abs(wrapped) > np.pi, wrapped - 2 * np.pi * jnp.sign(wrapped), wrapped)

    def _periodic(self, x: Array) -> Array:
        kappa = self.concentration
        return -kappa * versine(x - self.loc) - jnp.log(2 * np.pi) - log_i0e(kappa)

    @smooth
    def log_density(self, x: Array) -> Array:
        return jnp.where(jnp.abs(x) > np.pi, -jnp.inf, self._periodic(x))

    def cumulative(self, x: Array) -> Array:
        def unwrapped(angle: Array) -> Array:
            turns = jnp.round(angle / (2 * np.pi))
            angle, kappa = jnp.broadcast_arrays(angle - 2 * np.pi * turns, self.concentration)
            side = jnp.where(angle < 0, -1, 1)
            tail = _tail(lambda _: 1.0, kappa, side * angle) * jnp.exp(-kappa * versine(angle))
            return turns + side * (0.5 - tail / (2 * np.pi * i0e(kappa)))

        with jax.named_scope(ASSUME_SMOOTH):  # The pieces meet.
            inside = unwrapped(jnp.clip(x, -np.pi, np.pi) - self.loc) - unwrapped(-np.pi - self.loc)
            return jnp.where(x <= -np.pi, 0, jnp.where(x >= np.pi, 1, inside))


def log_i0e(kappa: Array) -> Array:
    """By its series for a large `kappa`, where the derivative of `i0e` cancels."""
    large = kappa > (200 if kappa.dtype == jnp.float32 else 1e4)
    r = 1 / jnp.where(large, kappa, 1)
    series = jnp.log(r / (2 * np.pi)) / 2 + r / 8 + r**2 / 16 + 25 * r**3 / 384
    return jnp.where(large, series, jnp.log(i0e(kappa)))


def versine(x: Array) -> Array:
    """`1 - cos(x)`, without cancellation."""
    return 2 * jnp.sin(x / 2) ** 2


def mean_versine(kappa: Array) -> Array:
    """The mean of `1 - cos(x - loc)`."""
    r = 1 / jnp.maximum(kappa, 200)
    series = r / 2 + r**2 / 8 + r**3 / 8 + 25 * r**4 / 128
    return jnp.where(kappa > 200, series, 1 - i1e(kappa) / i0e(kappa))


def _sample(key: Array, kappa: Array) -> Array:
    """Rejection from a wrapped Cauchy, which accepts at least 65% at any concentration."""

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        key, x = state
        key, subkey = jax.random.split(key)
        u, v = jax.random.uniform(subkey, (2, *kappa.shape), kappa.dtype)
        proposal = 2 * jnp.arctan(jnp.tan(np.pi * (u - 0.5)) * lax.rsqrt(1 + 4 * kappa))
        y = kappa * versine(proposal)
        accept = jnp.isnan(x) & (v < (0.5 + y) * jnp.exp(0.5 - y))
        return key, jnp.where(accept, proposal, x)

    init = key, jnp.full_like(kappa, jnp.nan)
    return lax.while_loop(lambda state: jnp.isnan(state[1]).any(), attempt, init)[1]


def _tail(fn: Callable[[Array], ArrayLike], kappa: Array, x: Array) -> Array:
    """The integral from `x` to pi of `fn(t) p(t) / p(x)`, over the part where that matters."""
    kappa, x = kappa[..., None], x[..., None]
    end = lax.stop_gradient(jnp.minimum(np.pi, jnp.sqrt(x**2 + 100 / kappa)))
    t = x + (end - x) * (_NODES.astype(x.dtype) + 1) / 2
    ratio = jnp.exp(-2 * kappa * jnp.sin((t + x) / 2) * jnp.sin((t - x) / 2))
    return ((end - x) / 2 * _WEIGHTS.astype(x.dtype) * ratio * fn(t)).sum(-1)


def _slopes(x: Array, kappa: Array) -> list[Array]:
    """How the centred draw `x` keeps its quantile as `kappa` moves."""
    mean = mean_versine(kappa)[..., None]
    return [jnp.sign(x) * _tail(lambda t: mean - versine(t), kappa, jnp.abs(x))]
