"""The NumPyro and Distrax families that we have too."""

from collections.abc import Callable
from typing import Any

import jax

from adev_jax.distributions.base import Distribution
from adev_jax.distributions.categorical import Categorical
from adev_jax.distributions.continuous import Exponential, MultivariateNormal, Normal, Uniform
from adev_jax.distributions.counts import Geometric, Poisson
from adev_jax.distributions.foreign.recognise import (
    library_of,
    parts_of,
)
from adev_jax.distributions.gamma import Beta, Dirichlet, Gamma, StudentT
from adev_jax.distributions.trials import Bernoulli, Binomial
from adev_jax.distributions.von_mises import VonMises


def _given(d: Any) -> dict[str, Any]:
    """The parameter that a Distrax distribution was built with."""
    return {"probs": d.probs} if getattr(d, "_logits", None) is None else {"logits": d.logits}


# A family that we have too becomes ours, which gives it every strategy and per-element credit.
_TWINS: dict[str, Callable[[Any], Distribution]] = {
    "Bernoulli": lambda d: Bernoulli(**_given(d)),
    "BernoulliLogits": lambda d: Bernoulli(logits=d.logits),
    "BernoulliProbs": lambda d: Bernoulli(d.probs),
    "Beta": lambda d: (
        Beta(d.alpha, d.beta) if hasattr(d, "alpha") else Beta(d.concentration1, d.concentration0)
    ),
    "BinomialLogits": lambda d: Binomial(d.total_count, logits=d.logits),
    "BinomialProbs": lambda d: Binomial(d.total_count, d.probs),
    "Categorical": lambda d: Categorical(**_given(d)),
    "CategoricalLogits": lambda d: Categorical(logits=d.logits),
    "CategoricalProbs": lambda d: Categorical(d.probs),
    "Chi2": lambda d: Gamma(d.concentration, d.rate),
    "Dirichlet": lambda d: Dirichlet(d.concentration),
    "Exponential": lambda d: Exponential(d.rate),
    "Gamma": lambda d: Gamma(d.concentration, d.rate),
    "GeometricLogits": lambda d: Geometric(jax.nn.sigmoid(d.logits)),
    "GeometricProbs": lambda d: Geometric(d.probs),
    "MultivariateNormal": lambda d: MultivariateNormal(d.loc, scale_tril=d.scale_tril),
    "MultivariateNormalDiag": lambda d: Normal(d.loc, d.scale_diag),
    "Normal": lambda d: Normal(d.loc, d.scale),
    "Poisson": lambda d: Poisson(d.rate),
    "StudentT": lambda d: StudentT(d.df, d.loc, d.scale),
    "Uniform": lambda d: Uniform(d.low, d.high),
    "VonMises": lambda d: VonMises(d.loc, d.concentration),
}


def twin_of(d: Any) -> Distribution | None:
    name = type(d).__name__ if library_of(type(d)) in ("numpyro", "distrax") else ""
    if name == "Independent":
        return twin_of(*parts_of(d))
    if name == "ExpandedDistribution" and (base := twin_of(d.base_dist)):
        return base.broadcast(d.batch_shape + base.batch_shape[len(d.base_dist.batch_shape) :])
    return _TWINS[name](d) if name in _TWINS else None
