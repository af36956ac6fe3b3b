"""The NumPyro and Distrax families that we have too."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from adev_jax.core.arrays import is_inexact
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.categorical import Categorical
from adev_jax.distributions.continuous import Exponential, MultivariateNormal, Normal, Uniform
from adev_jax.distributions.counts import Geometric, Poisson
from adev_jax.distributions.foreign.recognise import law_of, name_in_library, parts_of
from adev_jax.distributions.gamma import Beta, Dirichlet, Gamma, StudentT
from adev_jax.distributions.log_normal import LogNormal
from adev_jax.distributions.multinomial import Multinomial
from adev_jax.distributions.negative_binomial import NegativeBinomial
from adev_jax.distributions.overdispersed import BetaBinomial, DirichletMultinomial
from adev_jax.distributions.point import Point
from adev_jax.distributions.precision import widened
from adev_jax.distributions.shifted import Gumbel, Laplace, Logistic
from adev_jax.distributions.trials import Bernoulli, Binomial
from adev_jax.distributions.truncated import STANDARDS, Truncated, TruncatedNormal
from adev_jax.distributions.von_mises import VonMises


def given_chances(d: Any) -> dict[str, Any]:
    """The parameter that a Distrax distribution was built with."""
    return {"probs": d.probs} if getattr(d, "_logits", None) is None else {"logits": d.logits}


def _truncated(d: Any) -> Distribution | None:
    base, ends = d.base_dist, (getattr(d, "low", -jnp.inf), getattr(d, "high", jnp.inf))
    if (family := law_of(base)) == "Normal":
        return TruncatedNormal(base.loc, base.scale, *ends)
    return Truncated(family, base.loc, base.scale, *ends) if family in STANDARDS else None


def _point(value: Any) -> Distribution | None:
    return Point(value) if is_inexact(jnp.asarray(value)) else None


# A family that we have too becomes ours, which gives it every strategy and per-element credit.
_TWINS: dict[str, Callable[[Any], Distribution | None]] = {
    "Bernoulli": lambda d: Bernoulli(**given_chances(d)),
    "BernoulliLogits": lambda d: Bernoulli(logits=d.logits),
    "BernoulliProbs": lambda d: Bernoulli(d.probs),
    "Beta": lambda d: (
        Beta(d.alpha, d.beta) if hasattr(d, "alpha") else Beta(d.concentration1, d.concentration0)
    ),
    "BetaBinomial": lambda d: BetaBinomial(d.concentration1, d.concentration0, d.total_count),
    "BinomialLogits": lambda d: Binomial(d.total_count, logits=d.logits),
    "BinomialProbs": lambda d: Binomial(d.total_count, d.probs),
    "Categorical": lambda d: Categorical(**given_chances(d)),
    "CategoricalLogits": lambda d: Categorical(logits=d.logits),
    "CategoricalProbs": lambda d: Categorical(d.probs),
    "Delta": lambda d: _point(d.v),
    "Deterministic": lambda d: _point(d.loc),
    "Dirichlet": lambda d: Dirichlet(d.concentration),
    "DirichletMultinomial": lambda d: DirichletMultinomial(d.concentration, d.total_count),
    "Exponential": lambda d: Exponential(d.rate),
    "Gamma": lambda d: Gamma(d.concentration, d.rate),
    "GammaPoisson": lambda d: NegativeBinomial(d.concentration, logits=-jnp.log(widened(d.rate))),
    "GeometricLogits": lambda d: Geometric.from_logits(d.logits),
    "GeometricProbs": lambda d: Geometric(d.probs),
    "Gumbel": lambda d: Gumbel(d.loc, d.scale),
    "Laplace": lambda d: Laplace(d.loc, d.scale),
    "LeftTruncatedDistribution": _truncated,
    "LogNormal": lambda d: LogNormal(d.loc, d.scale),
    "Logistic": lambda d: Logistic(d.loc, d.scale),
    "Multinomial": lambda d: Multinomial(d.total_count, **given_chances(d)),
    "MultinomialLogits": lambda d: Multinomial(d.total_count, logits=d.logits),
    "MultinomialProbs": lambda d: Multinomial(d.total_count, d.probs),
    "MultivariateNormal": lambda d: MultivariateNormal(d.loc, scale_tril=d.scale_tril),
    "MultivariateNormalDiag": lambda d: Normal(d.loc, d.scale_diag),
    "NegativeBinomialLogits": lambda d: NegativeBinomial(d.total_count, logits=d.logits),
    "NegativeBinomialProbs": lambda d: NegativeBinomial(d.total_count, d.probs),
    "Normal": lambda d: Normal(d.loc, d.scale),
    "Poisson": lambda d: Poisson(d.rate),
    "RightTruncatedDistribution": _truncated,
    "StudentT": lambda d: StudentT(d.df, d.loc, d.scale),
    "TwoSidedTruncatedDistribution": _truncated,
    "Uniform": lambda d: Uniform(d.low, d.high),
    "VonMises": lambda d: VonMises(d.loc, d.concentration),
}


def twin_of(d: Any) -> Distribution | None:
    """The same family of ours. Its batch may go on into the event axes of `d`."""
    name = name_in_library(type(d))
    name = name if name in _TWINS else law_of(d)
    if name == "Independent":
        return twin_of(*parts_of(d))
    if name == "ExpandedDistribution" and (base := twin_of(d.base_dist)):
        return base.broadcast(d.batch_shape + base.batch_shape[len(d.base_dist.batch_shape) :])
    return _TWINS[name](d) if name in _TWINS else None
