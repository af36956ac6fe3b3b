"""The entropy of each element, in nats."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import digamma

from adev_jax.distributions.base import Distribution
from adev_jax.distributions.categorical import Categorical
from adev_jax.distributions.continuous import Exponential, MultivariateNormal, Normal, Uniform
from adev_jax.distributions.counts import Geometric
from adev_jax.distributions.gamma import Beta, Dirichlet, Gamma, StudentT
from adev_jax.distributions.log_normal import LogNormal
from adev_jax.distributions.precision import smooth
from adev_jax.distributions.shifted import Gumbel, Laplace, Logistic
from adev_jax.distributions.summaries.chances import trial_entropy
from adev_jax.distributions.summaries.cut_normal import summary
from adev_jax.distributions.summaries.families import closed_form
from adev_jax.distributions.summaries.stirling import digamma_rest, log_gamma_rest
from adev_jax.distributions.trials import Bernoulli
from adev_jax.distributions.truncated import TruncatedNormal
from adev_jax.distributions.von_mises import VonMises, log_i0e, mean_versine

_OF_STANDARD_NORMAL = (1 + math.log(2 * math.pi)) / 2


def entropy(d: Distribution) -> Array:
    """It broadcasts to the batch shape."""
    return closed_form(_ENTROPIES, d, "entropy", "`-d.log_prob(sample(d))`")


def _of_standard_gamma(a: Array) -> Array:
    return jnp.log(2 * math.pi * a) / 2 + log_gamma_rest(a) + (a - 1) * digamma_rest(a)


def _of_dirichlet(d: Dirichlet) -> Array:
    a, total = d.concentration, d.concentration.sum(-1)
    gammas = _of_standard_gamma(a).sum(-1) - _of_standard_gamma(total)
    return gammas - (a.shape[-1] - 1) * digamma(total)


def _of_student(d: StudentT) -> Array:
    a, b = d.df / 2, (d.df + 1) / 2
    rests = b * (digamma_rest(a) - digamma_rest(b)) + log_gamma_rest(a) - log_gamma_rest(b)
    return _OF_STANDARD_NORMAL + jnp.log(d.scale) + jnp.log1p(1 / d.df) / 2 + rests


def _of_normal_vector(d: MultivariateNormal) -> Array:
    return (_OF_STANDARD_NORMAL + jnp.log(jnp.diagonal(d.scale_tril, 0, -2, -1))).sum(-1)


@smooth
def _of_angle(d: VonMises) -> Array:
    kappa = d.concentration
    return math.log(2 * math.pi) + log_i0e(kappa) + kappa * mean_versine(kappa)


_ENTROPIES: dict[type, Callable[[Any], Array]] = {
    Bernoulli: trial_entropy,
    Beta: lambda d: _of_dirichlet(d.as_dirichlet()),
    Categorical: trial_entropy,
    Dirichlet: _of_dirichlet,
    Exponential: lambda d: 1 - jnp.log(d.rate),
    Gamma: lambda d: _of_standard_gamma(d.concentration) - jnp.log(d.rate),
    Geometric: lambda d: trial_entropy(d) / d.probs,
    Gumbel: lambda d: 1 + np.euler_gamma + jnp.log(d.scale),
    Laplace: lambda d: 1 + jnp.log(2 * d.scale),
    LogNormal: lambda d: _OF_STANDARD_NORMAL + jnp.log(d.scale) + d.loc,
    Logistic: lambda d: 2 + jnp.log(d.scale),
    MultivariateNormal: _of_normal_vector,
    Normal: lambda d: _OF_STANDARD_NORMAL + jnp.log(d.scale),
    StudentT: _of_student,
    TruncatedNormal: lambda d: summary(d).entropy,
    Uniform: lambda d: jnp.log(d.high - d.low),
    VonMises: _of_angle,
}
