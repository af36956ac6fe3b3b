"""The weak derivative of each family: the values to rerun with, and their coefficients."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.noise import Noise
from adev_jax.core.tangents import tangent_of
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.categorical import Categorical, invert
from adev_jax.distributions.continuous import Exponential, Normal, Uniform
from adev_jax.distributions.counts import Geometric, Poisson
from adev_jax.distributions.multinomial import Multinomial
from adev_jax.distributions.negative_binomial import NegativeBinomial
from adev_jax.distributions.trials import Bernoulli, Binomial

# Each takes the distribution, its draw and some spare noise, and lists the pairs `(x_a, c_a)`.
Pairs = list[tuple[Array, Array]]


def _nonzero(shift: Array) -> Array:
    """The same tangent, for an alternative that is always possible."""
    return 1 + tangent_of(shift)


def _bernoulli(d: Bernoulli, x: Array, u: Array) -> Pairs:
    return [d.outcome(1 - x)]


def _binomial(d: Binomial, x: Array, u: Array) -> Pairs:
    success = u * d.total_count < x  # Of one trial, picked at random, which is turned over.
    other = jnp.where(d.masked(~success) | (d.total_count == 0), x, x + 1 - 2 * success)
    return [(other, lax.stop_gradient(d.total_count) * d.mass(~success))]


def _geometric(d: Geometric, x: Array, u: Array) -> Pairs:
    # A step of one would serve too, but it almost never crosses a threshold when the mean is large.
    return [(x + 1 + d.from_noise(u), -jnp.log(d.probs))]


def _negative_binomial(d: NegativeBinomial, x: Array, u: Array) -> Pairs:
    # A draw adds up jumps, and those of size `k` arrive at the rate `r p**k / k`.
    failure = Geometric(d.mass(False)) if d.logits is None else Geometric.from_logits(-d.logits)
    size, r, odds = 1 + lax.stop_gradient(failure).from_noise(u), d.total_count, d.odds()
    shift = lax.stop_gradient(r) * jnp.log1p(odds) + tangent_of(r) * lax.stop_gradient(odds / size)
    return [(x + size, shift)]


def _poisson(d: Poisson, x: Array, u: Array) -> Pairs:
    return [(x + 1, d.rate)]


def _exponential(d: Exponential, x: Array, u: Array) -> Pairs:
    return [(x + d.from_noise(u), _nonzero(-jnp.log(d.rate)))]


def _normal(d: Normal, x: Array, u: Array) -> Pairs:
    # Both derivatives of the density are multiples of a two-sided Rayleigh density.
    r = jnp.sqrt(-2 * jnp.log(u))
    by_loc, by_scale = d.loc / lax.stop_gradient(d.scale), r * jnp.log(d.scale)
    pair = lambda side: (
        d.loc + side * d.scale * r,
        _nonzero((side * by_loc + by_scale) / math.sqrt(2 * math.pi)),
    )
    return [pair(1), pair(-1)]


def _uniform(d: Uniform, x: Array, u: Array) -> Pairs:
    width = lax.stop_gradient(d.high - d.low)
    return [(d.high, _nonzero(d.high / width)), (d.low, _nonzero(-d.low / width))]


_PAIRS: dict[type, Callable[[Any, Array, Array], Pairs]] = {
    Bernoulli: _bernoulli, Binomial: _binomial, Exponential: _exponential, Geometric: _geometric,
    NegativeBinomial: _negative_binomial, Normal: _normal, Poisson: _poisson, Uniform: _uniform,
}  # fmt: skip


def _categorical(d: Categorical, x: Array, choice: Array) -> tuple[Array, Array]:
    others = (x[..., None] + jnp.arange(1, d.support_size)) % d.support_size
    return d.outcome((x + choice) % d.support_size)[0], jnp.take_along_axis(d.masses(), others, -1)


def _multinomial(d: Multinomial, x: Array, u: Array, choice: Array) -> tuple[Array, Array]:
    total, outcomes = lax.stop_gradient(d.total_count)[..., None], jnp.arange(x.shape[-1])
    old = invert(x / jnp.maximum(total, 1), u)  # Of one trial, picked at random, which is changed.
    new, shifts = _categorical(d.trial, old, choice)
    move = (outcomes == new[..., None]).astype(x.dtype) - (outcomes == old[..., None])
    return x + move * (total > 0), total * shifts


def count_alternatives(d: Distribution) -> int | None:
    """How many alternatives one element has, if `weak` serves the distribution."""
    if type(d) is Multinomial:
        return count_alternatives(d.trial)
    if isinstance(d, Categorical):
        return d.support_size - 1
    return 1 + isinstance(d, Normal | Uniform) if type(d) in _PAIRS else None


def spare_noise(d: Distribution) -> Noise | None:
    """What the alternatives take, besides the draw."""
    if isinstance(d, Geometric | Multinomial | NegativeBinomial):
        return Noise(d.batch_shape, "word")
    return Noise(d.batch_shape) if isinstance(d, Binomial | Exponential | Normal) else None


def alternative(d: Distribution, x: Array, spare: Array, choice: Array) -> tuple[Array, Array]:
    """The draw `x` or its chosen alternative, and the coefficients of all along a last axis."""
    if isinstance(d, Categorical):
        return _categorical(d, x, choice)
    if isinstance(d, Multinomial):
        return _multinomial(d, x, spare, choice)
    pairs = jax.tree.map(lambda y: jnp.broadcast_to(y, d.batch_shape), _PAIRS[type(d)](d, x, spare))
    value = lax.select_n(choice, x, *(other.astype(x.dtype) for other, _ in pairs))
    return value, jnp.stack([shift for _, shift in pairs], -1)
