"""NumPyro and Distrax distributions, recognised without importing either library."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from adev_jax.core.noise import KEY
from adev_jax.core.source import here
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.continuous import Exponential, MultivariateNormal, Normal, Uniform
from adev_jax.distributions.counts import Geometric, Poisson
from adev_jax.distributions.custom import Traced
from adev_jax.distributions.finite import Bernoulli, Binomial, Categorical
from adev_jax.distributions.gamma import Beta, Dirichlet, Gamma, StudentT
from adev_jax.distributions.von_mises import VonMises
from adev_jax.errors import ParameterError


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


def _library(cls: type) -> str:
    return cls.__module__.partition(".")[0]


def as_distribution(d: Any) -> Distribution:
    """`d` as one of our distributions, with every array that it reads as a leaf."""
    if isinstance(d, Distribution):
        return d.closed()
    libraries = {_library(cls) for cls in type(d).__mro__}
    if not libraries & {"numpyro", "distrax"}:
        raise ParameterError(
            here(
                f"Expected a distribution, such as `Normal(0.0, 1.0)`, and got {type(d).__name__}. "
                "NumPyro and Distrax distributions work too, and `CustomDistribution` wraps others."
            )
        )
    return _twin(d) or (_from_numpyro(d) if "numpyro" in libraries else _from_distrax(d))


def draw_dtype(d: Any) -> Any:
    """The dtype that the library of `d` gives its draws, if that is another's library."""
    if isinstance(d, Distribution):
        return None
    return jax.eval_shape(lambda key: _sample(d, key), KEY.type).dtype


def _sample(d: Any, key: jax.Array) -> Any:
    return d.sample(key) if hasattr(d, "has_rsample") else d.sample(seed=key)


def _twin(d: Any) -> Distribution | None:
    name = type(d).__name__ if _library(type(d)) in ("numpyro", "distrax") else ""
    if name == "Independent":
        return _twin(d.base_dist if hasattr(d, "base_dist") else d.distribution)
    if name == "ExpandedDistribution" and (base := _twin(d.base_dist)):
        return base.broadcast(d.batch_shape + base.batch_shape[len(d.base_dist.batch_shape) :])
    return _TWINS[name](d) if name in _TWINS else None


def _has_cdf(d: Any, x: Any) -> bool:
    try:
        return d.event_shape == () and jax.eval_shape(d.cdf, x).shape == x.shape
    except (NotImplementedError, AttributeError):
        return False


def _from_numpyro(d: Any) -> Traced:
    x = jax.eval_shape(d.sample, KEY.type)
    valid = jnp.array(True)
    for name, constraint in d.arg_constraints.items():
        if vars(d).get(name) is not None and type(constraint).__name__ != "_Dependent":
            valid &= jnp.all(constraint(vars(d)[name]))

    def log_prob(x: jax.Array) -> jax.Array:
        return jnp.where(d.support(x), d.log_prob(x), -jnp.inf)  # Shows a support that moves.

    return Traced(
        type(d).__name__,
        d.sample,
        log_prob,
        d.cdf if _has_cdf(d, x) else None,
        batch_shape=d.batch_shape,
        pathwise=d.has_rsample,
        valid=valid,
        values=_finite_values(d),
    )


def _finite_values(d: Any) -> jax.Array | None:
    if not d.has_enumerate_support or d.event_shape:
        return None
    try:
        return d.enumerate_support(expand=False).reshape(-1)
    except (NotImplementedError, jax.errors.JAXTypeError):
        return None


def _from_distrax(d: Any) -> Traced:
    x = jax.eval_shape(lambda key: _sample(d, key), KEY.type)
    values = None
    if size := getattr(d, "num_categories", None):
        values = jnp.eye(size) if d.event_shape else jnp.arange(size)
    return Traced(
        type(d).__name__,
        lambda key: _sample(d, key),
        d.log_prob,
        d.cdf if _has_cdf(d, x) else None,
        batch_shape=tuple(d.batch_shape),
        values=values,
    )
