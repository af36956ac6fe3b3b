"""The mean and the variance of each entry of a draw."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from adev_jax.core.tangents import incidental
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.categorical import Categorical
from adev_jax.distributions.compound import Mixture
from adev_jax.distributions.continuous import Exponential, MultivariateNormal, Normal, Uniform
from adev_jax.distributions.counts import Geometric, Poisson
from adev_jax.distributions.gamma import Beta, Dirichlet, Gamma, StudentT
from adev_jax.distributions.log_normal import LogNormal
from adev_jax.distributions.multinomial import Multinomial
from adev_jax.distributions.negative_binomial import NegativeBinomial
from adev_jax.distributions.shifted import Gumbel, Laplace, Logistic
from adev_jax.distributions.summaries.chances import chances
from adev_jax.distributions.summaries.cut_normal import summary
from adev_jax.distributions.summaries.families import closed_form
from adev_jax.distributions.trials import Bernoulli, Binomial, Trials
from adev_jax.distributions.truncated import TruncatedNormal

Moments = tuple[Array, Array]


def moments(d: Distribution) -> Moments:
    """The mean and the variance, each of which broadcasts to the shape of a draw."""
    return closed_form(_MOMENTS, d, "mean and variance", "a function of `sample(d)`")


def _of_trials(d: Trials, count: Any = 1) -> Moments:
    return count * d.mass(True), count * d.mass(True) * d.mass(False)


def _of_multinomial(d: Multinomial) -> Moments:
    masses = d.trial.masses()
    mean = d.total_count[..., None].astype(masses.dtype) * masses
    return mean, mean * _others(masses)


def _others(x: Array) -> Array:
    """The sum of the other entries. Taking one from the total would round that of a large one."""
    before = lambda x: jnp.cumsum(jnp.roll(x, 1, -1).at[..., 0].set(0), -1)
    return before(x) + before(x[..., ::-1])[..., ::-1]


def _of_geometric(d: Geometric) -> Moments:
    mean = chances(d).masses[..., 1] / d.probs
    return mean, mean / d.probs


def _of_negative_binomial(d: NegativeBinomial) -> Moments:
    mean = d.total_count * d.odds()
    return mean, mean / d.mass(False)


def _of_dirichlet(d: Dirichlet) -> Moments:
    a, total = d.concentration, d.concentration.sum(-1, keepdims=True)
    return a / total, a / total * (_others(a) / total) / (total + 1)


def _of_beta(d: Beta) -> Moments:
    mean, variance = _of_dirichlet(d.as_dirichlet())
    return mean[..., 0], variance[..., 0]


def _of_student(d: StudentT) -> Moments:
    """NaN without a mean, and an infinite variance if there is a mean alone."""
    df = jnp.where(incidental(d.df > 2), d.df, 3)
    undefined, endless = jnp.where(d.df > 1, 0, jnp.nan), jnp.where(d.df > 2, 0, jnp.inf)
    return d.loc + undefined, d.scale**2 * df / (df - 2) + endless + undefined


def _of_log_normal(d: LogNormal) -> Moments:
    square = d.scale**2
    return jnp.exp(d.loc + square / 2), -jnp.expm1(-square) * jnp.exp(2 * (d.loc + square))


def _mixed(masses: Array, means: Array, variances: Any) -> Moments:
    mean = (masses * means).sum(-1)
    return mean, (masses * (variances + (means - mean[..., None]) ** 2)).sum(-1)


def _of_categorical(d: Categorical) -> Moments:
    return _mixed(d.masses(), jnp.arange(d.support_size), 0)


def _of_mixture(d: Mixture) -> Moments:
    masses, each = d.choice.masses(), moments(d.components)
    # A component without weight may lack a moment.
    means, variances = (jnp.where(incidental((masses == 0) & ~jnp.isfinite(x)), 0, x) for x in each)
    return _mixed(masses, means, variances)


_MOMENTS: dict[type, Callable[[Any], Moments]] = {
    Bernoulli: _of_trials,
    Beta: _of_beta,
    Binomial: lambda d: _of_trials(d, d.total_count),
    Categorical: _of_categorical,
    Dirichlet: _of_dirichlet,
    Exponential: lambda d: (1 / d.rate, d.rate**-2),
    Gamma: lambda d: (d.concentration / d.rate, d.concentration / d.rate / d.rate),
    Geometric: _of_geometric,
    Gumbel: lambda d: (d.loc + np.euler_gamma * d.scale, (math.pi * d.scale) ** 2 / 6),
    Laplace: lambda d: (d.loc, 2 * d.scale**2),
    LogNormal: _of_log_normal,
    Logistic: lambda d: (d.loc, (math.pi * d.scale) ** 2 / 3),
    Mixture: _of_mixture,
    Multinomial: _of_multinomial,
    MultivariateNormal: lambda d: (d.loc, (jnp.tril(d.scale_tril) ** 2).sum(-1)),
    NegativeBinomial: _of_negative_binomial,
    Normal: lambda d: (d.loc, d.scale**2),
    Poisson: lambda d: (d.rate, d.rate),
    StudentT: _of_student,
    TruncatedNormal: lambda d: summary(d)[:2],
    Uniform: lambda d: ((d.low + d.high) / 2, (d.high - d.low) ** 2 / 12),
}
