"""Large counts, half precision and rare events keep their digits."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as nd
import pytest
from scipy import special, stats

import adev_jax as aj
from adev_jax.distributions.foreign.convert import as_distribution
from tests.truth import KEY, Z, assert_unbiased

LARGE = {
    "Binomial": (lambda: aj.Binomial(20_000, 0.25), stats.binom(20_000, 0.25)),
    "Binomial logits": (lambda: aj.Binomial(10**7, logits=0.0), stats.binom(10**7, 0.5)),
    "Poisson": (lambda: aj.Poisson(1e6), stats.poisson(1e6)),
    "middling Poisson": (lambda: aj.Poisson(20.0), stats.poisson(20)),
    "Gamma": (lambda: aj.Gamma(1e6, 2.0), stats.gamma(1e6, 0, 0.5)),
    "Beta": (lambda: aj.Beta(2e5, 6e5), stats.beta(2e5, 6e5)),
    "lopsided Beta": (lambda: aj.Beta(2.0, 1e6), stats.beta(2, 1e6)),
    "GammaPoisson": (lambda: nd.GammaPoisson(1e5, 1.0), stats.nbinom(1e5, 0.5)),
}


@pytest.mark.parametrize("name", LARGE)
def test_log_densities_do_not_cancel(name):
    build, truth = LARGE[name]
    x = np.float32(truth.ppf([1e-4, 0.1, 0.5, 0.9, 1 - 1e-4])).astype(np.float64)
    want = truth.logpmf(x) if hasattr(truth, "pmf") else truth.logpdf(x)
    got = jax.jit(lambda x: as_distribution(build()).log_prob(x))(x)
    np.testing.assert_allclose(got, want, atol=5e-4, rtol=0)


@pytest.mark.parametrize("name", ["Poisson", "Gamma"])
def test_cdfs_of_large_shapes(name):
    build, truth = LARGE[name]
    x = np.float32(truth.ppf([1e-4, 0.1, 0.5, 0.9])).astype(np.float64)
    np.testing.assert_allclose(build().cdf(x), truth.cdf(x), rtol=5e-4)


@pytest.mark.parametrize("n", [31, 200, 20_000])
def test_enumerated_masses_sum_to_one(n):
    loss = lambda p: 1.0 + 0.0 * aj.enum(aj.Binomial(n, p))
    value, grad = aj.value_and_grad_estimate(loss)(0.3, KEY)
    assert abs(value - 1) < 5e-6 and abs(grad) < 1e-5 * np.sqrt(n)


@pytest.mark.parametrize("p", [0.0, 1.0])
def test_a_long_binomial_is_exact_at_the_ends(p):
    count = 499 if p else 1
    grad = aj.grad_estimate(lambda p: 1.0 * (aj.enum(aj.Binomial(500, p)) == count))
    np.testing.assert_allclose(grad(p, KEY), -500 if p else 500, rtol=1e-5)


@pytest.mark.parametrize(
    "build",
    [lambda t: aj.Bernoulli(logits=t), lambda t: aj.Categorical(logits=jnp.stack([0.0, t]))],
)
def test_the_slope_of_a_chance_that_rounds_to_one(build):
    grad = aj.grad_estimate(lambda t: 1.0 * aj.enum(build(t)))(20.0, KEY)
    np.testing.assert_allclose(grad, special.expit(-20), rtol=1e-5)
    np.testing.assert_allclose(jax.grad(lambda t: build(t).log_prob(1))(20.0), grad, rtol=1e-5)


RARE = 2.0**-27
EVENTS = {
    "Bernoulli": lambda: (aj.Bernoulli(RARE), 1),
    "Bernoulli near one": lambda: (aj.Bernoulli(logits=-np.log(RARE)), 0),
    "first of a Categorical": lambda: (aj.Categorical(jnp.array([RARE, 0.5, 0.5])), 0),
    "middle of a Categorical": lambda: (aj.Categorical(jnp.array([0.5, RARE, 0.5])), 1),
    "last of a Categorical": lambda: (aj.Categorical(jnp.array([0.5, 0.5, RARE])), 2),
    "Binomial": lambda: (aj.Binomial(2, RARE / 2), 1),
    "Geometric": lambda: (as_distribution(nd.Geometric(logits=-np.log(RARE))), 1),
}


@pytest.mark.parametrize("name", EVENTS)
def test_a_rare_outcome_has_its_share_of_the_words(name):
    """Every word near an end or the middle is tried, since only those can give these outcomes."""
    d, outcome = EVENTS[name]()
    near = np.arange(-4096, 4096)
    words = np.concatenate([near % 2**32, near + 2**31]).astype(np.uint32)
    assert abs((jax.vmap(d.from_noise)(words) == outcome).sum() - RARE * 2**32) <= 1


def test_a_poisson_of_a_small_rate():
    n, rate = 2_000_000, 0.009
    counts = np.bincount(aj.Poisson(jnp.full(n, rate)).sample(KEY))[:3]
    want = n * stats.poisson.pmf(np.arange(3), rate)
    assert (np.abs(counts - want) < Z * np.sqrt(want)).all()


HALF = {
    "Normal": (lambda t: aj.Normal(t + 60, 0.5), lambda x: x - 60, lambda t: t),
    "Gamma": (lambda t: aj.Gamma(100 * t, 100.0), lambda x: x, lambda t: t),
    "Poisson": (lambda t: aj.Poisson(100 * t), lambda x: x / 100, lambda t: t),
    "Categorical": (
        lambda t: aj.Categorical(logits=t * jnp.array([0, 3], t.dtype)),
        lambda x: 1 - x,
        lambda t: jax.nn.sigmoid(-3 * t),
    ),
    "Laplace": (lambda t: nd.Laplace(t, t), lambda x: x, lambda t: t),
}


@pytest.mark.parametrize("name", HALF)
def test_half_precision_parameters(name):
    build, read, mean = HALF[name]
    loss = lambda t: read(aj.reinforce(build(t.astype(jnp.bfloat16))).astype(float))
    assert_unbiased(loss, 2.0, mean, resolution=0.5, num_samples=4)


def test_half_precision_results_keep_their_dtype():
    half = jnp.ones(2, jnp.bfloat16)
    for d in aj.Normal(half, 1.0), aj.Mixture(jnp.ones(2) / 2, aj.Exponential(half)):
        x = jax.eval_shape(aj.simulate(lambda _, d=d: aj.sample(d)), 0.0, KEY)
        results = x, d.sample(KEY), d.log_prob(half), d.cdf(half)
        assert [x.dtype for x in results] == [jnp.bfloat16] * 4
    assert aj.Bernoulli(half).sample(KEY).dtype == bool
