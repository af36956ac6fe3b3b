"""The measure-valued derivative."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.checks import whole_number
from adev_jax.core.noise import Noise
from adev_jax.core.rule import Outcome, Rule
from adev_jax.core.tangents import tangent_of
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.categorical import Categorical
from adev_jax.distributions.continuous import Exponential, Normal, Uniform
from adev_jax.distributions.counts import Geometric, Poisson
from adev_jax.distributions.repeating import ShapeLike
from adev_jax.distributions.trials import Bernoulli, Binomial
from adev_jax.strategies.base import Strategy, cannot_serve, draw_with
from adev_jax.strategies.seeds import by_density


def weak(d: Any, alternatives: int | None = None, *, shape: ShapeLike = ()) -> Any:
    """Draw `x`, then rerun what follows on the same noise with one element changed.

        d E[k(x)] = E[dk(x) + sum_a dc_a (k(x_a) - k(x))]

    Serves Bernoulli, Categorical, Binomial, Geometric, Poisson, Normal, Exponential and Uniform.
    First derivatives only. `n` elements or steps that meet in one cost take `n` reruns (`2 n` for
    Normal and Uniform, `(K - 1) n` for Categorical), for the value alone. Pflug (1996),
    "Optimization of Stochastic Models".

    Args:
        d: The distribution.
        alternatives: Make only this many of those reruns, picked at random.
        shape: Leading axes of independent draws.

    Examples:
        >>> import jax, adev_jax as aj
        >>> loss = lambda rate: 100.0 + 2 * aj.weak(aj.Poisson(rate))
        >>> float(aj.grad_estimate(loss)(3.0, jax.random.key(0)))
        2.0
    """
    if alternatives is not None:
        alternatives = whole_number("The `alternatives` of `weak`", alternatives, least=1)
    return draw_with(lambda d: Weak(d, alternatives), d, shape)


# Each takes the distribution, its draw and a spare uniform, and lists the pairs `(x_a, c_a)`.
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
    Normal: _normal, Poisson: _poisson, Uniform: _uniform,
}  # fmt: skip


def count_alternatives(d: Distribution) -> int | None:
    """How many alternatives one element has, if `weak` serves the distribution."""
    if isinstance(d, Categorical):
        return d.support_size - 1
    return 1 + isinstance(d, Normal | Uniform) if type(d) in _PAIRS else None


class Weak(Strategy):
    name, first_order, static = "weak", True, ("max_reruns", "alternatives")

    def __init__(self, d: Distribution, max_reruns: int | None = None) -> None:
        if (alternatives := count_alternatives(d)) is None:
            raise cannot_serve("weak", d, "a known weak derivative", "`sample` or `reinforce`")
        self.d, self.max_reruns, self.alternatives = d, max_reruns, alternatives

    def noise(self) -> Any:
        if isinstance(self.d, Exponential | Geometric):
            return self.d.noise(), self.d.noise()
        spare = isinstance(self.d, Binomial | Normal)
        return self.d.noise(), Noise(self.shape) if spare else None

    def draw(self, noise: Any, choice: Array) -> Outcome:
        d = self.d
        x = lax.stop_gradient(d).from_noise(noise[0])
        if isinstance(d, Categorical):
            others = (x[..., None] + jnp.arange(1, d.support_size)) % d.support_size
            shifts = jnp.take_along_axis(d.masses(), others, -1)
            value = d.outcome((x + choice) % d.support_size)[0]
        else:
            pairs = jax.tree.map(
                lambda y: jnp.broadcast_to(y, self.shape), _PAIRS[type(d)](d, x, noise[1])
            )
            shifts = jnp.stack([shift for _, shift in pairs], -1)
            value = lax.select_n(choice, x, *(other.astype(x.dtype) for other, _ in pairs))
        return Outcome(lax.stop_gradient(value), shifts=shifts, fault=self.fault())

    def smooth_parts(self, noise: Any, value: Any) -> Any:
        return () if isinstance(self.d, Uniform) else self.d.density_parts(value)

    def integrand(self) -> Rule:
        return by_density(self.d)
