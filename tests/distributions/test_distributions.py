"""The samplers, densities and CDFs, against SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import adev_jax as aj
from tests.truth import KEY

WEIGHTS = np.array([0.2, 0.5, 0.3])
SCALAR = {
    "Bernoulli": (lambda: aj.Bernoulli(0.3), stats.bernoulli(0.3)),
    "Categorical": (lambda: aj.Categorical(WEIGHTS), stats.rv_discrete(values=(range(3), WEIGHTS))),
    "Binomial": (lambda: aj.Binomial(12, logits=np.log(4)), stats.binom(12, 0.8)),
    "large Binomial": (lambda: aj.Binomial(10**4, 0.2), stats.binom(10**4, 0.2)),
    "Geometric": (lambda: aj.Geometric(0.2), stats.geom(0.2, -1)),
    "Poisson": (lambda: aj.Poisson(3.5), stats.poisson(3.5)),
    "large Poisson": (lambda: aj.Poisson(1500.0), stats.poisson(1500)),
    "Normal": (lambda: aj.Normal(1.0, 2.0), stats.norm(1, 2)),
    "Uniform": (lambda: aj.Uniform(-1.0, 2.0), stats.uniform(-1, 3)),
    "Exponential": (lambda: aj.Exponential(2.0), stats.expon(0, 0.5)),
    "Gamma": (lambda: aj.Gamma(0.6, 2.0), stats.gamma(0.6, 0, 0.5)),
    "Beta": (lambda: aj.Beta(0.8, 2.5), stats.beta(0.8, 2.5)),
    "StudentT": (lambda: aj.StudentT(3.0, 1.0, 2.0), stats.t(3, 1, 2)),
    "VonMises": (lambda: aj.VonMises(0.0, 2.0), stats.vonmises(2)),
}


def _samples(d, n):
    return np.asarray(jax.jit(jax.vmap(d.sample))(jax.random.split(KEY, n)), np.float64)


@pytest.mark.parametrize("name", SCALAR)
@pytest.mark.one_in(2)
def test_against_scipy(name):
    d, reference = SCALAR[name][0](), SCALAR[name][1]
    x, n = reference.ppf([0.02, 0.2, 0.5, 0.8, 0.98]), 50_000
    log_prob = reference.logpmf(x) if hasattr(reference, "pmf") else reference.logpdf(x)
    np.testing.assert_allclose(d.log_prob(x), log_prob, rtol=1e-4)
    np.testing.assert_allclose(
        d.cdf(x), cdf := reference.cdf(x), atol=5e-3 if "large" in name else 1e-5
    )
    below = (_samples(d, n)[:, None] <= x).mean(0)
    assert (np.abs(below - cdf) <= 5 * np.sqrt(cdf * (1 - cdf) / n)).all()


def test_vector_distributions():
    cov, x = np.array([[2.0, 0.5], [0.5, 1.0]]), np.array([[0.3, 0.7], [0.9, 0.1]])
    normal, dirichlet = aj.MultivariateNormal(np.ones(2), cov), aj.Dirichlet(np.array([2.0, 0.5]))
    want = (
        stats.multivariate_normal(np.ones(2), cov).logpdf(x),
        stats.dirichlet([2, 0.5]).logpdf(x.T),
    )
    np.testing.assert_allclose((normal.log_prob(x), dirichlet.log_prob(x)), want, rtol=1e-4)
    assert np.abs(np.cov(_samples(normal, 80_000).T) - cov).max() < 5 * 2 * np.sqrt(2 / 80_000)


def test_mixture_and_joint():
    mixture = aj.Mixture(WEIGHTS, aj.Normal(jnp.arange(3.0), 0.5))
    parts = stats.norm(np.arange(3), 0.5)
    np.testing.assert_allclose(mixture.cdf(0.7), WEIGHTS @ parts.cdf(0.7), rtol=1e-5)
    np.testing.assert_allclose(mixture.log_prob(0.7), np.log(WEIGHTS @ parts.pdf(0.7)), rtol=1e-5)
    joint = aj.Joint(aj.Bernoulli(0.25), lambda b: aj.Normal(100.0 * b, 1.0))
    b, y = joint.sample(KEY)
    want = stats.bernoulli.logpmf(b, 0.25) + stats.norm.logpdf(y, 100 * b)
    np.testing.assert_allclose(joint.log_prob((b, y)), want, rtol=1e-5)


@pytest.mark.parametrize("name", ["Bernoulli", "Geometric", "Poisson", "Uniform", "Gamma", "Beta"])
def test_no_mass_outside_the_support(name):
    assert SCALAR[name][0]().log_prob(-2.0) == -np.inf


@pytest.mark.parametrize(
    "make",
    [
        lambda t: aj.Bernoulli(t + 2.2),
        lambda t: aj.Categorical(jnp.array([t, 2.0])),
        lambda t: aj.Binomial(3, t),
        lambda t: aj.Geometric(t + 1),
        aj.Poisson,
        lambda t: aj.Normal(0.0, t),
        lambda t: aj.MultivariateNormal(jnp.zeros(2), t * jnp.eye(2)),
        aj.Exponential,
        lambda t: aj.Gamma(t, 1.0),
        lambda t: aj.VonMises(0.0, t),
    ],
)
@pytest.mark.one_in(5)
def test_a_parameter_outside_its_domain_is_loud(make):
    both = aj.value_and_grad_estimate(lambda t: jnp.sum(1.0 * aj.reinforce(make(t))))
    with pytest.raises(aj.ParameterError, match=r"(?s)must.*test_distributions\.py"):
        both(-1.0, KEY)
    assert np.isnan(jax.jit(both)(-1.0, KEY)).all()
    with pytest.raises(aj.ParameterError):
        make(-1.0).sample(KEY)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: aj.Bernoulli(0.5, logits=0.0), "exactly one"),
        (lambda: aj.Categorical(0.5), "last axis"),
        (lambda: aj.Normal(jnp.zeros(2), jnp.ones(3)), "do not broadcast"),
        (lambda: aj.Mixture(WEIGHTS, aj.Normal(jnp.zeros(2), 1.0)), "3 weights"),
        (lambda: aj.reinforce(0.5), "Expected a distribution"),
    ],
)
def test_malformed_distributions(make, message):
    with pytest.raises(aj.ParameterError, match=message):
        make()
