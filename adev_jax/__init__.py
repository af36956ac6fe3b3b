"""Unbiased gradients of expected values, for ordinary JAX programs."""

from adev_jax import testing
from adev_jax.distributions.categorical import Categorical
from adev_jax.distributions.compound import Joint, Mixture
from adev_jax.distributions.continuous import Exponential, MultivariateNormal, Normal, Uniform
from adev_jax.distributions.counts import Geometric, Poisson
from adev_jax.distributions.custom import CustomDistribution
from adev_jax.distributions.gamma import Beta, Dirichlet, Gamma, StudentT
from adev_jax.distributions.log_normal import LogNormal
from adev_jax.distributions.multinomial import Multinomial
from adev_jax.distributions.negative_binomial import NegativeBinomial
from adev_jax.distributions.shifted import Gumbel, Laplace, Logistic
from adev_jax.distributions.summaries.divergence import kl_divergence
from adev_jax.distributions.trials import Bernoulli, Binomial
from adev_jax.distributions.truncated import TruncatedNormal
from adev_jax.distributions.von_mises import VonMises
from adev_jax.errors import (
    AdevError,
    DivergenceError,
    ParameterError,
    SmoothnessError,
    UnsupportedError,
)
from adev_jax.estimators.combinators import baseline, exp, minibatch, random_sum
from adev_jax.estimators.estimator import Estimator, exact
from adev_jax.estimators.evidence import log_evidence
from adev_jax.estimators.expect import expect
from adev_jax.estimators.smc import smc, smc_log_evidence
from adev_jax.python.decorator import branching
from adev_jax.strategies.boundary import boundary
from adev_jax.strategies.disarm import disarm
from adev_jax.strategies.effects import add_cost, assume_smooth, random_key, uniform
from adev_jax.strategies.enum import enum
from adev_jax.strategies.implicit import implicit
from adev_jax.strategies.importance import importance
from adev_jax.strategies.leave_one_out import leave_one_out
from adev_jax.strategies.primitive import primitive
from adev_jax.strategies.reinforce import reinforce
from adev_jax.strategies.reparam import reparam
from adev_jax.strategies.reparam_reject import reparam_reject
from adev_jax.strategies.sample import sample
from adev_jax.strategies.shorthands import (
    flip_enum,
    flip_reinforce,
    gamma_implicit,
    geometric_reinforce,
    normal_reinforce,
    normal_reparam,
    poisson_weak,
)
from adev_jax.strategies.weak import weak
from adev_jax.tools.check import check
from adev_jax.tools.diagnose import diagnose
from adev_jax.tools.explain import explain
from adev_jax.tools.minimize import minimize
from adev_jax.tools.tuning.tune import tune
from adev_jax.tools.witness import witness
from adev_jax.transforms.estimates import (
    estimate,
    grad_estimate,
    jvp_estimate,
    value_and_grad_estimate,
)
from adev_jax.transforms.simulate import simulate

__all__ = [
    "AdevError",
    "Bernoulli",
    "Beta",
    "Binomial",
    "Categorical",
    "CustomDistribution",
    "Dirichlet",
    "DivergenceError",
    "Estimator",
    "Exponential",
    "Gamma",
    "Geometric",
    "Gumbel",
    "Joint",
    "Laplace",
    "LogNormal",
    "Logistic",
    "Mixture",
    "Multinomial",
    "MultivariateNormal",
    "NegativeBinomial",
    "Normal",
    "ParameterError",
    "Poisson",
    "SmoothnessError",
    "StudentT",
    "TruncatedNormal",
    "Uniform",
    "UnsupportedError",
    "VonMises",
    "add_cost",
    "assume_smooth",
    "baseline",
    "boundary",
    "branching",
    "check",
    "diagnose",
    "disarm",
    "enum",
    "estimate",
    "exact",
    "exp",
    "expect",
    "explain",
    "flip_enum",
    "flip_reinforce",
    "gamma_implicit",
    "geometric_reinforce",
    "grad_estimate",
    "implicit",
    "importance",
    "jvp_estimate",
    "kl_divergence",
    "leave_one_out",
    "log_evidence",
    "minibatch",
    "minimize",
    "normal_reinforce",
    "normal_reparam",
    "poisson_weak",
    "primitive",
    "random_key",
    "random_sum",
    "reinforce",
    "reparam",
    "reparam_reject",
    "sample",
    "simulate",
    "smc",
    "smc_log_evidence",
    "testing",
    "tune",
    "uniform",
    "value_and_grad_estimate",
    "weak",
    "witness",
]
