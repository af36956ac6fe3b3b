"""NumPyro's and Distrax's distributions, where their own code cannot be relied on."""

import distrax as dx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as nd
import pytest
from scipy import stats as st

import adev_jax as aj
from adev_jax.distributions.foreign.constraints import satisfies
from tests.distributions.sweep import laws
from tests.distributions.sweep.judge import AGREE, Case, judge
from tests.distributions.sweep.native import first, gamma
from tests.truth import KEY

INF = np.inf
student = lambda s, **ends: nd.TruncatedDistribution(nd.StudentT(4.0, s, s), **ends)
cut_student = lambda *ends: lambda s: laws.truncated(st.t(4, s, s), *ends)
cut_gamma = lambda *ends: lambda r: laws.truncated(gamma(2, r), *ends)
ENDLESS = {
    "Gamma": (lambda r: nd.TruncatedGamma(2.0, r, low=1.0, high=INF), cut_gamma(1)),
    "Gamma, uncut": (lambda r: nd.TruncatedGamma(2.0, r, high=INF), cut_gamma(0)),
    "Gamma, in one element": (
        lambda r: nd.TruncatedGamma(2.0, r, low=-INF, high=jnp.array([INF, 2.0])),
        cut_gamma(0),
    ),
    "StudentT": (lambda s: student(s, low=0.0, high=INF), cut_student(0)),
    "StudentT, below": (lambda s: student(s, low=-INF, high=1.0), cut_student(-INF, 1)),
    "StudentT, uncut": (lambda s: student(s, low=-INF, high=INF), cut_student()),
    "power law": (lambda a: nd.DoublyTruncatedPowerLaw(-1 - a, 1.0, INF), st.pareto),
    "Normal": (
        lambda s: nd.TruncatedNormal(0.0, s, low=0.0, high=INF),
        lambda s: st.halfnorm(0, s),
    ),
    "Normal, uncut": (
        lambda s: nd.TruncatedNormal(s, s, low=-INF, high=INF),
        lambda s: st.norm(s, s),
    ),
    "Cauchy": (
        lambda s: nd.TruncatedCauchy(0.0, s, low=-INF, high=1.0),
        lambda s: laws.truncated(st.cauchy(0, s), high=1),
    ),
    "clipped": (
        lambda s: dx.ClippedNormal(s, 1.0, 0.0, INF),
        lambda s: laws.clipped(st.norm(s, 1), 0, INF),
    ),
    "quantized": (
        lambda s: dx.Quantized(dx.Logistic(s, s), -INF, INF),
        lambda s: lambda x: st.logistic.cdf(np.floor(x), s, s),
    ),
}


@pytest.mark.parametrize("loss", ["smooth", "jumping"])
@pytest.mark.parametrize("name", ENDLESS)
@pytest.mark.one_in(24)
def test_an_infinite_end(name, loss):
    case = Case(*ENDLESS[name], (1.5,), read=lambda x: first(x.ravel()))
    verdict, line = judge(case, "ordinary", loss)
    assert verdict == AGREE, line


def test_a_tail_without_a_total_is_not_cut_short():
    loss = lambda a: jnp.log(aj.sample(nd.DoublyTruncatedPowerLaw(a, 1.0, INF)))
    assert not np.isfinite(jax.jit(aj.estimate(loss))(-0.5, KEY))


related = lambda r: jnp.array([[1.0, r, r], [r, 1.0, r], [r, r, 1.0]])
MATRICES = {
    "Wishart": lambda r: aj.sample(nd.Wishart(5.0, related(r))),
    "InverseWishart": lambda r: aj.sample(nd.InverseWishart(5.0, rate_matrix=related(r))),
    "GaussianCopula": lambda r: aj.sample(nd.GaussianCopula(nd.Normal(), related(r))),
    "a density": lambda r: aj.importance(nd.Wishart(5.0, related(r)), nd.Wishart(5.0, jnp.eye(3))),
}


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.one_in(4)
def test_a_matrix_is_checked_without_its_eigenvalues(name):
    estimate = jax.jit(jax.vmap(aj.estimate(lambda r: MATRICES[name](r).sum()), (0, None)))
    compiled = estimate.lower(r := jnp.array([0.3, -0.6]), KEY).compile()
    assert "syevd" not in compiled.as_text()
    assert list(np.isnan(compiled(r, KEY))) == [False, True]


@pytest.mark.parametrize("name", ["corr_matrix", "positive_definite", "positive_semidefinite"])
def test_the_verdict_on_a_matrix_is_that_of_numpyro(name):
    constraint, skew = getattr(nd.constraints, name), np.eye(3) + np.eye(3, k=1) / 2
    x = np.float32([*map(related, (0.99, 1.01, -0.49, -0.51)), skew, 2 * np.eye(3), 0 * skew])
    check = jax.jit(lambda x: satisfies(constraint, x))
    assert list(check(x)) == list(constraint(x))
    assert "lapack" not in check.lower(x).as_text()
