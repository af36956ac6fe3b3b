"""What is believed of NumPyro's and Distrax's own code. The sweep in the tests backs each entry.

A class that is not named here has its sampler and its density checked like a user's.
"""

from collections.abc import Callable, Iterator
from typing import Any

import jax.numpy as jnp
from jax import Array

from adev_jax.distributions.foreign.recognise import comes_from, law_of, library_of, nested
from adev_jax.distributions.foreign.steps import steps_of
from adev_jax.distributions.foreign.twins import twin_of

UNFIT = (
    "IntervalCensoredDistribution", "Joint", "LeftCensoredDistribution", "MaskedDistribution",
    "RightCensoredDistribution",
)  # fmt: skip
"""Their `log_prob` is not the density of their draws."""

_CONTINUOUS = {
    "AsymmetricLaplace", "AsymmetricLaplaceQuantile", "CAR", "Cauchy", "Dagum",
    "DoublyTruncatedPowerLaw", "GaussianCopula", "GaussianRandomWalk", "Gompertz", "HalfCauchy",
    "HalfNormal", "InverseWishartCholesky", "Kumaraswamy", "LKJCholesky",
    "LeftTruncatedDistribution", "LeftTruncatedGamma", "Levy", "LowRankMultivariateNormal",
    "LowerTruncatedPowerLaw", "MatrixNormal", "MultivariateStudentT", "ProjectedNormal",
    "RightTruncatedDistribution", "RightTruncatedGamma", "SoftLaplace", "TruncatedPolyaGamma",
    "TwoSidedTruncatedDistribution", "TwoSidedTruncatedGamma", "Weibull", "WishartCholesky",
}  # fmt: skip
_JUMPING = {
    "BetaNegativeBinomial", "DiscreteUniform", "HurdleProbs", "SineBivariateVonMises", "SineSkewed",
    "ZeroInflatedLogits", "ZeroInflatedProbs", "_MixtureBase",
}  # fmt: skip
_WRAPPERS = {"ExpandedDistribution", "FoldedDistribution", "Independent", "TransformedDistribution"}

_dimension = lambda d: d.event_shape[-1]
_SCORABLE: dict[str, Callable[[Any], Any]] = {
    "GaussianCopula": lambda d: getattr(d.marginal_dist, "concentration0", 1.0) >= 0.5,
    "InverseWishartCholesky": lambda d: d.concentration >= _dimension(d) - 0.5,
    "LKJCholesky": lambda d: d.concentration >= 0.5,
    "SineBivariateVonMises": lambda d: jnp.abs(d.correlation) <= 50,
    "WishartCholesky": lambda d: d.concentration >= _dimension(d) - 0.5,
}
"""Beyond these, draws round onto the edge of the support, or the density cuts a series short."""


def is_vouched_for(d: Any) -> bool:
    """Whether NumPyro's code for `d` branches only for accuracy, and its support is as declared."""
    steps = steps_of(getattr(d, "transforms", []))
    known = law_of(d) in _CONTINUOUS | _JUMPING | _WRAPPERS or twin_of(d) is not None
    return known and all(library_of(type(x)) == "numpyro" for x in (d, *(s.of for s in steps)))


def may_be_pathwise(d: Any) -> bool:
    """Whether the sampler of `d` is continuous, or else can be checked for jumps."""
    if not comes_from("numpyro", d):
        return True
    if twin := twin_of(d):
        return twin.pathwise
    law = law_of(d)
    if law in _CONTINUOUS | _WRAPPERS or law == "EulerMaruyama":
        return True
    return law not in _JUMPING and bool(d.has_rsample)


def lists_its_values(d: Any) -> bool:
    """Whether `enumerate_support` is believed. A user answers for their own class."""
    return all(law_of(x) in ("", "DiscreteUniform", "ExpandedDistribution") for x in nested(d))


def limits_of_scores(d: Any) -> Iterator[Callable[[], Array]]:
    """Tests of the parameters, at any depth, that must pass for a score to be accurate."""
    for part in nested(d):
        if test := _SCORABLE.get(law_of(part)):
            yield lambda test=test, part=part: jnp.all(test(part))  # type: ignore[misc]
