"""The logarithm of a standard gamma draw, with a derivative that holds at any concentration."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.arrays import Shape, default_float
from adev_jax.core.noise import KEY, Noise, standard_normal
from adev_jax.core.tangents import with_slopes
from adev_jax.distributions.incomplete import cubed_normal, has_large_shape

GammaNoise = tuple[Array, Array]
_LARGE = 1e3


def gamma_noise(shape: Shape) -> tuple[Noise, Noise]:
    """The noise that `log_gamma` takes."""
    return KEY, Noise(shape)


def log_gamma(noise: GammaNoise, concentration: Array) -> Array:
    """`log g` for `g ~ Gamma(concentration, 1)`.

    Below concentration 1, `g` itself underflows, so it is built as `Gamma(a + 1) * u ** (1 / a)`.
    """
    key, uniform = noise
    a = jnp.broadcast_to(concentration, uniform.shape).astype(default_float())
    small = a < 1
    boosted = jnp.where((a > 0) & (a < jnp.inf), a + small, 1)
    fixed, large = lax.stop_gradient(boosted), has_large_shape(boosted)
    g = jax.random.gamma(key, jnp.where(large, 1, fixed))
    g = jnp.where(large, cubed_normal(fixed, standard_normal(uniform)), g)
    log_g = jnp.log(with_slopes(_slopes, g, boosted))
    return (log_g + jnp.where(small, jnp.log(uniform) / a, 0)).astype(concentration.dtype)


def _quantile_slope(a: Array, g: Array) -> Array:
    large = a > _LARGE
    exact = lax.random_gamma_grad(jnp.where(large, 1, a), jnp.where(large, 1, g))
    # Where JAX's series loses digits: r log(r) / (r - 1) + 1 / (6 a), expanded at r = g / a = 1.
    d = g / a - 1
    series = 1 + d / 2 - d**2 / 6 + d**3 / 12 - d**4 / 20 + (1 - d / 2) / (6 * a)
    return jnp.where(large, series, exact)


def _slopes(g: Array, a: Array) -> list[Array]:
    """How the draw `g` keeps its quantile as `a` moves."""
    return [with_slopes(_curvatures, _quantile_slope(*lax.stop_gradient((a, g))), a, g)]


def _curvatures(slope: Array, a: Array, g: Array) -> list[Array]:
    # JAX's series is a `while_loop`, which only forward mode can cross.
    one, zero = jnp.ones_like(a), jnp.zeros_like(a)
    return [jax.jvp(_quantile_slope, (a, g), unit)[1] for unit in ((one, zero), (zero, one))]
