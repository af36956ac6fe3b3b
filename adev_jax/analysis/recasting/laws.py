"""The draw that takes the place of each family of samplers.

A simulator computes with parameters outside their domain in the lanes and steps that it discards.
So where a sampler gives one fixed value there, so does its draw. That would hide a jump if a
parameter were `swept` across the edge, by moving with a density. Then only NaN is let through.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from adev_jax.core.arrays import Shape, is_concrete
from adev_jax.core.noise import Noise
from adev_jax.core.tangents import incidental
from adev_jax.distributions.categorical import Categorical
from adev_jax.distributions.continuous import Exponential, Normal, Uniform
from adev_jax.distributions.counts import Geometric, Poisson
from adev_jax.distributions.gamma import Beta, Dirichlet, Gamma, LogGamma
from adev_jax.distributions.shifted import Gumbel, Laplace, Logistic, Shifted
from adev_jax.distributions.trials import Bernoulli, Binomial

Sample = Callable[[Any], Array]
"""Draws from a distribution, or gives plain noise."""
Law = Callable[..., Array]
"""A function of a `Sample`, the shape of the result, and the parameters."""

COUNTS = "binomial", "geometric", "poisson"
"""Their laws must be told whether a parameter is `swept`."""
DISCRETE = *COUNTS, "choice"
SHIFTED: dict[str, type[Normal | Shifted]] = {
    "gumbel": Gumbel, "laplace": Laplace, "logistic": Logistic, "normal": Normal,
}  # fmt: skip


def bernoulli(sample: Sample, shape: Shape, p: Array) -> Array:
    """`uniform < p`, for any `p`."""
    p = jnp.where(p >= 0, jnp.where(p <= 1, p, 1), 0)
    return sample(Bernoulli(p).broadcast(shape))


def categorical(sample: Sample, shape: Shape, logits: Array) -> Array:
    """`argmax(logits + gumbel)`, along the last axis."""
    valid = incidental(jnp.isfinite(logits.max(-1, keepdims=True)))
    certain = jnp.where(_first_largest(logits), 0, -jnp.inf)
    return sample(Categorical(logits=jnp.where(valid, logits, certain)).broadcast(shape))


def _choice(sample: Sample, shape: Shape, weights: Array) -> Array:
    valid = incidental(weights.sum(-1, keepdims=True) > 0)
    weights = jnp.where(valid, weights, _first_largest(weights).astype(weights.dtype))
    return sample(Categorical(weights / weights.sum(-1, keepdims=True)).broadcast(shape))


def _first_largest(x: Array) -> Array:
    return jnp.arange(x.shape[-1]) == incidental(x).argmax(-1, keepdims=True)


def _poisson(sample: Sample, shape: Shape, rate: Array, *, swept: bool) -> Array:
    valid = incidental(rate == rate if swept else rate >= 0)
    return jnp.where(valid, sample(Poisson(jnp.where(valid, rate, 0)).broadcast(shape)), -1)


def _binomial(sample: Sample, shape: Shape, count: Any, p: Array, *, swept: bool) -> Array:
    valid = incidental((p == p if swept else (p >= 0) & (p <= 1)) & (count >= 0))
    count = np.maximum(count, 0) if is_concrete(count) else jnp.where(valid, count, 0)
    x = sample(Binomial(count, jnp.where(valid, p, 0)).broadcast(shape))
    return jnp.where(valid, x.astype(p.dtype), jnp.nan)


def _geometric(sample: Sample, shape: Shape, p: Array, *, swept: bool) -> Array:
    never, valid = incidental((p == 0, (p != 0) & (p == p if swept else p <= 1)))
    x = 1 + sample(Geometric(jnp.where(valid, p, 1)).broadcast(shape))
    return jnp.where(valid, x, jnp.where(never, jnp.iinfo(x.dtype).max, 0))


def gamma(sample: Sample, shape: Shape, a: Array, rate: Any = 1.0) -> Array:
    """At a concentration of zero, this is zero."""
    valid = incidental((a > 0) | (a < 0))
    x = sample(Gamma(jnp.where(valid, a, 1), rate).broadcast(shape))
    return jnp.where(valid, x, incidental(jnp.asarray(a)))


def _uniform(sample: Sample, shape: Shape, *ends: Any) -> Array:
    if not ends:
        return sample(Noise(shape))
    low, high = ends
    if is_concrete(ends) and (high > low).all():
        return _plain(Uniform, sample, shape, low, high)
    valid = incidental(jnp.asarray(high > low))
    x = _plain(Uniform, sample, shape, jnp.where(valid, low, 0), jnp.where(valid, high, 1))
    return jnp.where(valid, x, low)


def _plain(family: Any, sample: Sample, shape: Shape, *parameters: Any) -> Array:
    return sample(family(*parameters).broadcast(shape))


LAWS: dict[str, Law] = {
    **{name: partial(_plain, partial(family, 0.0, 1.0)) for name, family in SHIFTED.items()},
    "beta": partial(_plain, Beta),
    "binomial": _binomial,
    "choice": _choice,
    "dirichlet": lambda sample, shape, a: _plain(Dirichlet, sample, shape[:-1], a),
    "exponential": partial(_plain, partial(Exponential, 1.0)),
    "gamma": gamma,
    "geometric": _geometric,
    "loggamma": partial(_plain, LogGamma),
    "poisson": _poisson,
    "uniform": _uniform,
}
