"""Distrax's distributions."""

import distrax as dx
import jax.numpy as jnp
import numpy as np
from scipy import stats as st
from scipy.special import expit

from tests.distributions.sweep import laws, native
from tests.distributions.sweep.judge import Case
from tests.distributions.sweep.native import first, total, tril, two, vector


def _like(name, build, **changes):
    return native.CASES[name]._replace(build=build, **changes)


def _located(build, truth):
    return Case(build, truth, (0.3, 1.5), (30.0, 0.01))


def _clipped(build, truth):
    law = lambda m, s: laws.clipped(truth(m, s), -1, 1)
    return Case(lambda m, s: build(m, s, -1.0, 1.0), law, (0.3, 1.5), (10.0, 30.0), at=(0.0, 0.5))


def _squashed(m, s):
    inner = dx.Transformed(dx.Normal(0.0, 1.0), dx.Chain([dx.Tanh(), dx.ScalarAffine(m, s)]))
    return dx.Transformed(inner, dx.ScalarAffine(0.0, 2.0))


def _squashed_vector(m, s):
    steps = dx.Block(dx.Chain([dx.Tanh(), dx.Shift(m)]), 1)
    return dx.Transformed(dx.MultivariateNormalDiag(jnp.zeros(2), jnp.full(2, s)), steps)


def _tanh_law(m, s, width=1):
    return laws.rising(st.norm(m, s), lambda x: np.arctanh(x / width), -width, width)


CASES = {
    "Bernoulli": _like("Bernoulli logits", dx.Bernoulli),
    "Beta": _like("Beta", dx.Beta),
    "Categorical": _like("Categorical logits", lambda *t: dx.Categorical(vector(*t))),
    "CategoricalUniform": Case(
        lambda t: dx.CategoricalUniform(low=0.0, high=2.0, logits=vector(t, 0)),
        lambda t: laws.either(expit(t), st.uniform(), st.uniform(1)),
        (0.5,),
        (5.0,),
    ),
    "ClippedLogistic": _clipped(dx.ClippedLogistic, st.logistic),
    "ClippedNormal": _clipped(dx.ClippedNormal, st.norm),
    "Deterministic": Case(
        dx.Deterministic, lambda v: st.norm(v, 1e-2), None, (0.3,), at=(0, 1), refuses="jumping"
    ),
    "Dirichlet": _like("Dirichlet", lambda *a: dx.Dirichlet(vector(*a))),
    "EpsilonGreedy": Case(
        lambda e: dx.EpsilonGreedy(vector(0, 1), e),
        lambda e: st.bernoulli(1 - e / 2),
        (0.4,),
        (1e-3,),
    ),
    "Gamma": _like("Gamma, small", dx.Gamma),
    "Greedy": Case(
        lambda t: dx.Greedy(vector(t, 1)), lambda t: laws.point(1), (0.3,), refuses="ordinary"
    ),
    "Gumbel": _located(dx.Gumbel, st.gumbel_r),
    "Independent": Case(
        lambda m, s: dx.Independent(dx.Laplace(vector(m, 0), s), 1),
        st.laplace,
        (0.8, 1.5),
        (30.0, 0.01),
        first,
    ),
    "Joint": Case(lambda m: dx.Joint([dx.Normal(m, 1.0)]), st.norm, (0.3,), refuses="ordinary"),
    "Laplace": _located(dx.Laplace, st.laplace),
    "LogStddevNormal": Case(
        dx.LogStddevNormal, lambda m, t: st.norm(m, np.exp(t)), (0.3, 0.5), (0.3, -7.0)
    ),
    "Logistic": _located(dx.Logistic, st.logistic),
    "MixtureOfTwo": _like(
        "Mixture", lambda w, m, s: dx.MixtureOfTwo(w, dx.Normal(0.0, s), dx.Normal(m, s))
    ),
    "MixtureOfTwo with an atom": Case(
        lambda w, m: dx.MixtureOfTwo(w, dx.Deterministic(0.0), dx.Normal(m, 1.0)),
        lambda w, m: laws.either(w, laws.point(0), st.norm(m)),
        (0.3, 1.5),
    ),
    "MixtureSameFamily": _like(
        "Mixture",
        lambda w, m, s: dx.MixtureSameFamily(
            dx.Categorical(probs=two(w)), dx.Normal(vector(0, m), s)
        ),
    ),
    "Multinomial": Case(
        lambda t: dx.Multinomial(12, vector(t, 0)),
        lambda t: st.binom(12, expit(t)),
        (0.3,),
        (5.0,),
        first,
    ),
    "MultivariateNormalDiag": _like(
        "Normal", lambda m, s: dx.MultivariateNormalDiag(vector(m, 0), vector(s, 1)), read=first
    ),
    "MultivariateNormalDiagPlusLowRank": Case(
        lambda m, d, u: dx.MultivariateNormalDiagPlusLowRank(
            vector(m, 0), vector(d, 1), jnp.full((2, 1), u)
        ),
        lambda m, d, u: st.norm(m, np.hypot(d + 2 * u**2, 1 + 2 * u**2)),
        (0.8, 0.5, 0.7),
        (30.0, 0.1, 3.0),
        total,
    ),
    "MultivariateNormalFromBijector": _like(
        "Normal",
        lambda m, s: dx.MultivariateNormalFromBijector(vector(m, 0), dx.DiagLinear(vector(s, 1))),
        read=first,
    ),
    "MultivariateNormalFullCovariance": _like(
        "MultivariateNormal",
        lambda m, a, b: dx.MultivariateNormalFullCovariance(
            vector(m, 0), tril(a, b) @ tril(a, b).T
        ),
        extreme=(30, 0.1, 10),
    ),
    "MultivariateNormalTri": _like(
        "MultivariateNormal", lambda m, a, b: dx.MultivariateNormalTri(vector(m, 0), tril(a, b))
    ),
    "Normal": _like("Normal", dx.Normal),
    "OneHotCategorical": _like(
        "Categorical logits", lambda *t: dx.OneHotCategorical(vector(*t)), read=jnp.argmax
    ),
    "Quantized": Case(
        lambda m, s: dx.Quantized(dx.Normal(m, s), low=-2.0),
        lambda m, s: lambda x: np.where(x < -2, 0, st.norm(m, s).cdf(np.floor(x))),
        (0.3, 1.5),
        (1e4, 1e3),
    ),
    "Softmax": Case(
        lambda t: dx.Softmax(vector(0, 1, 2), t),
        lambda t: laws.by_logits(0, 1 / t, 2 / t),
        (1.5,),
        (0.1,),
    ),
    "Transformed": Case(
        _squashed, lambda m, s: _tanh_law(m, s, 2), (0.3, 1.5), (5.0, 20.0), at=(0.5, 0.5)
    ),
    "Transformed vector": Case(
        _squashed_vector, _tanh_law, (0.3, 1.5), (5.0, 20.0), first, at=(0.5, 0.5)
    ),
    "Uniform": _like("Uniform", dx.Uniform),
    "VonMises": _like("VonMises", dx.VonMises),
    "straight_through_wrapper": _like(
        "Categorical logits",
        lambda *t: dx.straight_through_wrapper(dx.OneHotCategorical)(vector(*t)),
        read=lambda x: x @ jnp.arange(3.0),
        extreme=None,
    ),
}
