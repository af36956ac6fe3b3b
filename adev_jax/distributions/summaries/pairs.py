"""The Kullback-Leibler divergence of each pair of families that has a closed form."""

import math
from collections.abc import Callable
from itertools import product
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import gammaln

from adev_jax.core.arrays import is_concrete
from adev_jax.core.source import here
from adev_jax.core.tangents import incidental
from adev_jax.distributions.base import TINY, Distribution
from adev_jax.distributions.categorical import Categorical
from adev_jax.distributions.continuous import Exponential, MultivariateNormal, Normal, Uniform
from adev_jax.distributions.counts import Geometric, Poisson
from adev_jax.distributions.gamma import Beta, Dirichlet, Gamma
from adev_jax.distributions.log_normal import LogNormal
from adev_jax.distributions.multinomial import Multinomial
from adev_jax.distributions.negative_binomial import NegativeBinomial
from adev_jax.distributions.precision import smooth
from adev_jax.distributions.shifted import Gumbel, Laplace, Logistic
from adev_jax.distributions.summaries.chances import trial_divergence
from adev_jax.distributions.summaries.entropies import entropy
from adev_jax.distributions.summaries.moments import moments
from adev_jax.distributions.summaries.stirling import digamma_rest, log_gamma_rest
from adev_jax.distributions.trials import Bernoulli, Binomial
from adev_jax.distributions.truncated import TruncatedNormal
from adev_jax.distributions.von_mises import VonMises, log_i0e, mean_versine, versine
from adev_jax.errors import UnsupportedError


def _excess(ratio: Array) -> Array:
    return ratio - 1 - jnp.log(ratio)


def _normals(q: Any, p: Any) -> Array:
    r = q.scale / p.scale
    return ((r - 1) * (r + 1) + ((q.loc - p.loc) / p.scale) ** 2) / 2 - jnp.log(r)


def _normal_vectors(q: MultivariateNormal, p: MultivariateNormal) -> Array:
    ours, theirs = jnp.tril(q.scale_tril), p.scale_tril
    # One solve, because jaxlib can deadlock when two batched ones run at once.
    solve = lambda a, b, gap: solve_triangular(a, jnp.column_stack([b, gap]), lower=True)
    z = jnp.vectorize(solve, signature="(n,n),(n,n),(n)->(n,m)")(
        theirs, ours, q.loc - p.loc + jnp.zeros(ours.shape[-1], ours.dtype)
    )
    r = jnp.diagonal(ours, 0, -2, -1) / jnp.diagonal(theirs, 0, -2, -1)
    return (((z**2).sum(-1) - 1) / 2 - jnp.log(r)).sum(-1)


@smooth
def _laplaces(q: Laplace, p: Laplace) -> Array:
    z, r = jnp.where(q.loc < p.loc, p.loc - q.loc, q.loc - p.loc) / q.scale, q.scale / p.scale
    return _excess(r) + r * (z + jnp.expm1(-z))


def _gumbels(q: Gumbel, p: Gumbel) -> Array:
    z, r = (q.loc - p.loc) / p.scale, q.scale / p.scale
    return np.euler_gamma * (r - 1) - jnp.log(r) + z + jnp.expm1(gammaln(1 + r) - z)


def _of_one_mean(a: Array, b: Array) -> Array:
    """That of two gamma distributions with these concentrations and the same mean."""
    return (b - a) * digamma_rest(a) + jnp.log(a / b) / 2 + log_gamma_rest(b) - log_gamma_rest(a)


def _gammas(q: Any, p: Any) -> Array:
    a, b = (getattr(d, "concentration", jnp.ones_like(d.rate)) for d in (q, p))
    return _of_one_mean(a, b) + b * _excess(a / b * (p.rate / q.rate))


def _dirichlets(q: Dirichlet, p: Dirichlet) -> Array:
    a, b = q.concentration, p.concentration
    each = _of_one_mean(a, b) + b * _excess(a / b * (b.sum(-1) / a.sum(-1))[..., None])
    return each.sum(-1) - _of_one_mean(a.sum(-1), b.sum(-1))


@smooth
def _angles(q: VonMises, p: VonMises) -> Array:
    spread = mean_versine(q.concentration)
    gap = spread + (1 - spread) * versine(q.loc - p.loc)
    return math.log(2 * math.pi) + log_i0e(p.concentration) + p.concentration * gap - entropy(q)


@smooth
def _poissons(q: Poisson, p: Poisson) -> Array:
    some = q.rate != 0
    a, b = (jnp.where(some & (p.rate != 0), d.rate, 1) for d in (q, p))
    close = (a < 2 * b) & (b < 2 * a)
    near = a * _excess(jnp.where(close, b, 1) / jnp.where(close, a, 1))
    finite = jnp.where(close, near, a * (jnp.log(a) - jnp.log(b)) + b - a)
    return jnp.where(some, jnp.where(p.rate == 0, jnp.inf, finite), p.rate)


def _multinomials(q: Multinomial, p: Multinomial) -> Array:
    same = q.total_count == p.total_count
    return jnp.where(same, trial_divergence(q.trial, p.trial, q.total_count), jnp.inf)


def _counts(q: Any, p: Any) -> Array:
    same = q.total_count == p.total_count
    if is_concrete(same) and not same.all():
        reason = f"Two {q.name}s have a divergence in closed form only at one total_count"
        raise UnsupportedError(here(f"{reason}. {BY_SAMPLING}"))
    trials, slope = q.total_count, jnp.zeros((), q.mass(False).dtype)
    if isinstance(q, NegativeBinomial):  # Its totals are real, and may move apart.
        trials = trials / q.mass(False)
        slope = (q.total_count - p.total_count) * (jnp.log1p(q.odds()) - jnp.log1p(p.odds()))
    return (trial_divergence(q, p, trials) + slope) * jnp.where(incidental(same), 1, jnp.nan)


def _by_moments(q: Distribution, p: Any) -> Array:
    """For a `p` whose log density is quadratic, or less, on its support."""
    mean, variance = moments(q)
    if isinstance(p, Normal | TruncatedNormal):
        at_mean = p.log_density(mean) if isinstance(p, Normal) else p.log_density_inside(mean)
        cross = variance / (2 * p.scale**2) - at_mean
    else:
        cross = entropy(p) if isinstance(p, Uniform) else p.rate * mean - jnp.log(p.rate)
    if isinstance(p, Normal):
        return cross - entropy(q)
    (low, high), (start, end) = q.support(), p.support()
    # Added and not selected, so that the slope has no jump of its own.
    return cross - entropy(q) + jnp.where((low + TINY >= start) & (high <= end), 0, jnp.inf)


BY_SAMPLING = "Estimate it as the mean of `q.log_prob(x) - p.log_prob(x)`, for `x = sample(q)`."
_QUADRATIC = Exponential, Normal, TruncatedNormal, Uniform
PAIRS: dict[tuple[type, type], Callable[[Any, Any], Array]] = {
    **dict.fromkeys(
        product((*_QUADRATIC, Beta, Gamma, Gumbel, Laplace, LogNormal, Logistic), _QUADRATIC),
        _by_moments,
    ),
    **dict.fromkeys(product((Exponential, Gamma), (Exponential, Gamma)), _gammas),
    (Bernoulli, Bernoulli): trial_divergence,
    (Beta, Beta): lambda q, p: _dirichlets(q.as_dirichlet(), p.as_dirichlet()),
    (Binomial, Binomial): _counts,
    (Categorical, Categorical): trial_divergence,
    (Dirichlet, Dirichlet): _dirichlets,
    (Geometric, Geometric): lambda q, p: trial_divergence(q, p, 1 / q.probs),
    (Gumbel, Gumbel): _gumbels,
    (Laplace, Laplace): _laplaces,
    (LogNormal, LogNormal): _normals,
    (Multinomial, Multinomial): _multinomials,
    (MultivariateNormal, MultivariateNormal): _normal_vectors,
    (NegativeBinomial, NegativeBinomial): _counts,
    (Normal, Normal): _normals,
    (Poisson, Poisson): _poissons,
    (VonMises, VonMises): _angles,
}
