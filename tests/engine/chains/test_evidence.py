"""`log_evidence`, against brute force and a forward algorithm in float64."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from jax import lax
from scipy import special, stats

import adev_jax as aj
from tests.engine.chains.brute import assert_exact
from tests.engine.chains.programs import CHAINS, EVIDENCES
from tests.truth import assert_unbiased

THETA, PROGRAMS = jnp.array([0.3, -0.7, 0.5]), CHAINS | EVIDENCES
MEANS = np.array([-1.0, 0.5, 2.0], np.float32)


@pytest.mark.one_in(13)
@pytest.mark.parametrize("name", PROGRAMS)
def test_against_brute_force(name):
    assert_exact(PROGRAMS[name], THETA, evidence=True)


@pytest.mark.one_in(3)
@pytest.mark.parametrize("name", ["chances_of_zero", "a_pole_out_of_reach", "a_hierarchy"])
def test_second_derivatives(name):
    assert_exact(PROGRAMS[name], THETA, evidence=True, order=2)


def hidden_markov(logits, ys, marks):
    def step(z, given):
        z = aj.sample(aj.Categorical(logits=logits[z]))
        return z, aj.Normal(jnp.asarray(MEANS)[z], 1.0).log_prob(given[0]) + given[1][z]

    return lax.scan(step, 0, (ys, marks))[1].sum()


def smoothed(logits, ys):
    """The log evidence, and the posterior chance of each state in each step."""
    moves = special.log_softmax(np.float64(logits), 1)
    rows = stats.norm.logpdf(np.float64(ys)[:, None], MEANS)
    alphas, betas = [moves[0] + rows[0]], [np.zeros(3)]
    for early, late in zip(rows[1:], rows[:0:-1], strict=True):
        alphas.append(special.logsumexp(alphas[-1][:, None] + moves, 0) + early)
        betas.append(special.logsumexp(moves + late + betas[-1], 1))
    return special.logsumexp(alphas[-1]), special.softmax(np.add(alphas, betas[::-1]), 1)


@pytest.mark.parametrize(
    "logits",
    [2 * np.eye(3), np.where(np.triu(np.ones((3, 3))), 9 * np.eye(3), -np.inf), 150 * np.eye(3)],
    ids=["dense", "one way", "sticky"],
)
@pytest.mark.one_in(2)
def test_thousands_of_steps_with_outliers_and_their_marginals(logits):
    ys = np.random.default_rng(0).normal(np.repeat([2, -1, 0.5], 1000)).astype(np.float32)
    ys[::500], logits = 90, jnp.asarray(logits, jnp.float32)
    both = jax.value_and_grad(lambda marks: aj.log_evidence(hidden_markov, logits, ys, marks))
    (value, marginals), truth = both(jnp.zeros((3000, 3))), smoothed(logits, ys)
    np.testing.assert_allclose(value, truth[0], rtol=2e-6)
    np.testing.assert_allclose(marginals, truth[1], atol=2e-3)


def test_it_can_be_mapped_over_dense_and_sparse_chains_at_once():
    logits, ys = jnp.stack([jnp.eye(3), 200 * jnp.eye(3)]), jnp.linspace(-2, 40, 9)
    values = jax.vmap(lambda x: aj.log_evidence(hidden_markov, x, ys, jnp.zeros((9, 3))))(logits)
    np.testing.assert_allclose(values, [smoothed(x, ys)[0] for x in logits], rtol=1e-5)


def test_the_tail_of_a_binomial_and_a_foreign_draw():
    def program(p):
        count = aj.sample(aj.Binomial(100, p)) + aj.sample(dist.DiscreteUniform(1, 2))
        return -50.0 * (count - 70) ** 2

    truth = special.logsumexp(stats.binom.logpmf([68, 69], 100, 0.01)) - np.log(2)
    np.testing.assert_allclose(aj.log_evidence(program, 0.01), truth, rtol=1e-5)


def test_after_a_continuous_draw():
    program = lambda x: 2.0 * x * aj.sample(aj.Bernoulli(jnp.full(5, 0.5))).mean() - x**2 / 2
    loss = lambda t: aj.log_evidence(program, aj.reparam(aj.Normal(t, 1.0)))
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    exact = lambda x: 5 * jnp.log((1 + jnp.exp(0.4 * x)) / 2) - x**2 / 2
    assert_unbiased(loss, 0.3, lambda t: exact(t + nodes) @ weights / weights.sum(), n=200_000)


@pytest.mark.parametrize(
    "term", [lambda x, z: 1.0 * (x > z), lambda x, z: aj.Uniform(0.0, 1.0 + 9 * z).log_prob(x)]
)
def test_a_jump_inside_is_seen_from_outside(term):
    program = lambda x: term(x, aj.sample(aj.Bernoulli(0.5)))
    with pytest.raises(aj.SmoothnessError):
        aj.check(lambda t: aj.log_evidence(program, aj.reparam(aj.Normal(t, 1.0))), 0.3)


def test_what_is_impossible_or_invalid_shows():
    program = lambda p, y: aj.Uniform(0.0, 1.0 + aj.sample(aj.Bernoulli(p))).log_prob(y)
    values = jax.vmap(lambda *x: aj.log_evidence(program, *x))(
        *jnp.array([[0.5, 0.5, 2], [1.5, 3, 1]])
    )
    np.testing.assert_allclose(values, [np.log(0.25), -np.inf, np.nan], rtol=1e-6)


def test_the_slope_of_a_log_of_zero_is_not_dropped():
    program = lambda p: jnp.log(jnp.array([p, 0.5])[1 * aj.sample(aj.Bernoulli(0.5))])
    assert jnp.isnan(jax.grad(lambda p: aj.log_evidence(program, p))(0.0))


def flips(n):
    return aj.sample(aj.Bernoulli(jnp.full(n, 0.5)))


@pytest.mark.parametrize(
    ("program", "why"),
    [
        (lambda: 1.0 * aj.sample(aj.Poisson(2.0)), "Poisson has no finite support"),
        (lambda: jnp.sin(flips(100).sum()), r"2\*\*100 joint values"),
        (lambda: (flips(30)[:, None] ^ flips(40)).mean(), "every pair"),
        (lambda: lax.scan(lambda x, _: (jnp.sin(x + flips(())), x), 0.0, length=9)[0], "real"),
        (lambda: lax.while_loop(lambda x: flips(()), jnp.sin, 1.0), "unknown length"),
    ],
)
def test_refusals(program, why):
    with pytest.raises(aj.UnsupportedError, match=f"(?s){why}.*test_evidence.*smc_log_evidence"):
        aj.log_evidence(program)


def test_a_log_likelihood_is_a_scalar():
    with pytest.raises(aj.ParameterError, match="vmap"):
        aj.log_evidence(lambda: 1.0 * flips(3))


def test_a_chance_that_a_state_masks_has_no_slope():
    """The occupancy model: a species is seen only where it is present."""
    seen = jnp.array([True, False, False])

    def survey(p):
        present = aj.sample(aj.Bernoulli(0.7), (3,))
        return aj.Bernoulli(present * p).log_prob(seen).sum()

    exact = lambda p: jnp.log(0.7 * p) + 2 * jnp.log(1 - 0.7 * p)
    for derivative in jax.grad, jax.hessian:
        found = derivative(lambda p: aj.log_evidence(survey, p))(0.4)
        np.testing.assert_allclose(found, derivative(exact)(0.4), 1e-5)
