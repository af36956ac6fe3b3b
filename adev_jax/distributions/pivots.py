"""What a threshold needs to know of the distribution of its pivot."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.tangents import tangent_of, tangent_times
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.continuous import Exponential, MultivariateNormal, Normal, Uniform
from adev_jax.distributions.custom import Traced
from adev_jax.distributions.gamma import Gamma, StudentT
from adev_jax.distributions.log_normal import LogNormal
from adev_jax.distributions.shifted import Gumbel, Laplace, Logistic
from adev_jax.distributions.truncated import TruncatedNormal

_MAX_TRACED = 2**12
_SPREADS: dict[type, Callable[[Any], Array]] = {
    Exponential: lambda d: 1 / d.rate,
    Gamma: lambda d: jnp.sqrt(d.concentration) / d.rate,
    **dict.fromkeys((Gumbel, Laplace, Logistic, Normal, StudentT), lambda d: d.scale),
    # A wide one has much of its mass far below its median, where a margin must still be small.
    LogNormal: lambda d: jnp.minimum(d.scale, 1) * jnp.exp(d.loc - 2 * (d.scale - 1).clip(0, 10)),
    TruncatedNormal: lambda d: jnp.minimum(
        d.high - d.low, d.scale / jnp.maximum(1, jnp.abs(d.mode() - d.loc) / d.scale)
    ),
    Uniform: lambda d: d.high - d.low,
}
_LOCATIONS: dict[type, Callable[[Any], Any]] = {
    Exponential: lambda d: 0.0,
    **dict.fromkeys((Gumbel, Laplace, Logistic, Normal), lambda d: d.loc),
    Uniform: lambda d: d.low,
}
"""The families that are a location plus their spread times plain noise."""


def can_pivot(d: Distribution) -> bool:
    """Whether each coordinate of a draw has a known density, given the others."""
    if (
        d.discrete
        or d.has_atoms
        or d.narrow is not None
        or not (d.knows_support or d.scored_at_value)
    ):
        return False
    if not isinstance(x := d.draw_type(), jax.ShapeDtypeStruct):
        return False
    small = d.elementwise or x.size <= _MAX_TRACED
    return isinstance(d, MultivariateNormal) or (x.shape == d.batch_shape and small)


def has_cdf(d: Distribution) -> bool:
    """Whether a coordinate has a CDF."""
    own = d.elementwise and type(d).cumulative is not Distribution.cumulative
    return own or isinstance(d, MultivariateNormal)


def can_drift(d: Distribution, order: int) -> bool:
    """Whether `drift` stands for the tangent of a pathwise draw, in derivatives of this order."""
    by_cdf = order == 1 and isinstance(d, Gamma | TruncatedNormal)
    return type(d) in _LOCATIONS or type(d) is LogNormal or by_cdf


def drift(d: Distribution, x: Array) -> Array:
    """Zero, with the tangent of the value that keeps the quantile of `x`."""
    fixed = lax.stop_gradient(d)
    if type(d) is LogNormal:
        return x * jnp.expm1(drift(d.of_logarithm(), jnp.log(jnp.where(x > 0, x, 1))))
    if type(d) not in _LOCATIONS:
        return tangent_times(d.cumulative(x), -jnp.exp(-fixed.log_density(x)))
    location = _LOCATIONS[type(d)]
    return tangent_of(location(d) + spread(d) * ((x - location(fixed)) / spread(fixed)))


def has_spread(d: Distribution) -> bool:
    """Whether its `spread` is known."""
    return type(d) in _SPREADS


def spread(d: Distribution) -> Array:
    """A length on the scale of the distribution, or one if none is known."""
    return _SPREADS[type(d)](d) if type(d) in _SPREADS else jnp.ones(())


def conditional(d: MultivariateNormal, x: Array, i: Array) -> Normal:
    """Coordinate `i` of `x` given the others. Each argument leads with the same kind of axes."""
    root = jnp.linalg.inv(jnp.tril(d.scale_tril))
    unit = jnp.arange(x.shape[-1]) == i[..., None]
    column = jnp.einsum("...ij,...j->...i", root, unit.astype(x.dtype))
    z = jnp.einsum("...ij,...j->...i", root, x - d.loc)
    precision = (column**2).sum(-1)
    return Normal((x * unit).sum(-1) - (column * z).sum(-1) / precision, precision**-0.5)


class Coordinate(Distribution):
    """Element `i` of a draw `x` from a distribution that was traced at the shape of `x`.

    Each leaf has some leading axes in front of its own `ranks` axes.
    """

    static = ("ranks",)

    def __init__(self, d: Traced, x: Array, i: Array, ranks: tuple[int, ...]) -> None:
        self.d, self.x, self.i, self.ranks = d, x, i, ranks

    def log_density(self, x: Array) -> Array:
        leaves, tree = jax.tree.flatten((self.d, self.x, self.i))

        def one(value: Array, *leaves: Array) -> Array:
            d, whole, i = jax.tree.unflatten(tree, leaves)
            changed = whole.ravel().at[i].set(value.astype(whole.dtype)).reshape(whole.shape)
            return d.log_density(changed).ravel()[i]

        ranks = enumerate((0, *self.ranks, 0))
        cores = (f"({','.join(f'n{j}_{k}' for k in range(rank))})" for j, rank in ranks)
        return jnp.vectorize(one, signature=f"{','.join(cores)}->()")(x, *leaves)
