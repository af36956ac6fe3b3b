"""The algebra of estimators, and the particle filter."""

import jax
import jax.numpy as jnp
import jax.scipy.stats as stats
import numpy as np
import pytest
from jax import lax

import adev_jax as aj
from tests.cases import CASES
from tests.truth import KEY, assert_mean, assert_unbiased, rows


def noisy(t):
    return aj.expect(lambda: 1.0 * aj.flip_reinforce(t))


ALGEBRA = {
    "arithmetic": (
        lambda t: 1 - (-noisy(t)) / t + jnp.array(2.0) * noisy(t) + np.float32(1) * noisy(t),
        lambda t: 2 + 3 * t,
    ),
    "square": (lambda t: (lambda e: e * e)(noisy(t)), lambda t: t**2),
    "exp": (lambda t: aj.exp(noisy(t) + 1), lambda t: jnp.exp(t + 1)),
    "exp of exp": (
        lambda t: aj.exp(aj.exp(noisy(t), 1.0) / 2, 1.0),
        lambda t: jnp.exp(jnp.exp(t) / 2),
    ),
    "random_sum": (lambda t: aj.random_sum(noisy(t) * t, t), lambda t: t**2 + t),
    "minibatch": (lambda t: aj.minibatch(4, 2, lambda i: i * noisy(t) * t), lambda t: 6 * t**2),
    "baseline": (lambda t: aj.baseline(lambda: 9.0 + aj.flip_reinforce(t), 9 + t), lambda t: 9 + t),
    "after a draw": (
        lambda t: (lambda b: aj.exp(noisy(t * (1 + b) / 2)))(aj.flip_reinforce(t)),
        lambda t: t * jnp.exp(t) + (1 - t) * jnp.exp(t / 2),
    ),
    "own costs": (
        lambda t: t * aj.expect(lambda: aj.add_cost(aj.flip_reinforce(t))),
        lambda t: t**2,
    ),
}


@pytest.mark.parametrize("num_samples", [1, 3])
@pytest.mark.parametrize("name", ALGEBRA)
@pytest.mark.one_in(2)
def test_algebra(name, num_samples):
    loss, mean = ALGEBRA[name]
    assert_unbiased(loss, 0.4, mean, n=60_000, num_samples=num_samples, resolution=0.2)


@pytest.mark.parametrize("name", ["square", "exp", "random_sum"])
def test_second_derivatives(name):
    loss, mean = ALGEBRA[name]
    second = jax.hessian(aj.estimate(loss))
    assert_mean(rows(lambda key: second(0.4, key), 200_000), jax.hessian(mean)(0.4), 0.2)


@pytest.mark.parametrize("strategy", CASES)
@pytest.mark.one_in(2)
def test_each_strategy_inside_exp(strategy):
    loss = lambda t: aj.exp(aj.expect(CASES[strategy].draw, t), rate=1.0)
    assert_unbiased(loss, 0.4, jnp.exp, n=20_000, resolution=0.2)


def test_an_estimator_reads_its_variables_when_it_is_made():
    def loss(t):
        total = 0
        for i in range(3):
            total += aj.expect(lambda: i * t)  # noqa: B023
        return total

    assert aj.grad_estimate(loss)(1.0, KEY) == 3


def test_the_terms_of_a_minibatch_are_enumerated_apart():
    loss = lambda p: aj.minibatch(100, 0, lambda i: i * aj.flip_enum(p))
    np.testing.assert_allclose(aj.grad_estimate(loss)(0.3, KEY), 4950, rtol=1e-5)


def test_a_minibatch_does_not_grow_with_its_size():
    loss = lambda t: aj.minibatch(10**9, 8, lambda i: t * jnp.cos(i))
    compiled = jax.jit(aj.grad_estimate(loss)).lower(1.0, KEY).compile()
    assert compiled.cost_analysis()["bytes accessed"] < 10**5


@pytest.mark.parametrize(
    "use",
    [
        jnp.log,
        jnp.asarray,
        abs,
        float,
        lambda e: e**2,
        lambda e: 1 / e,
        lambda e: e / e,
        lambda e: e > 0,
        jax.nn.relu,
        jnp.sum,
        lambda e: jnp.maximum(e, 0),
        lambda e: jnp.where(True, e, 0.0),
    ],
)
def test_a_nonlinear_use_explains_the_bias(use):
    with pytest.raises(aj.UnsupportedError, match="biased"):
        aj.grad_estimate(lambda t: use(noisy(t)))(0.4, KEY)


def test_a_fault_inside_an_estimator_is_reported():
    with pytest.raises(aj.ParameterError, match=r"(?s)\[0, 1\].*flip_reinforce"):
        aj.grad_estimate(lambda t: aj.random_sum(noisy(t), noisy(t)))(1.4, KEY)


YS = jnp.array([0.5, 1.0, 0.2])


def _walk(t):
    """A Gaussian walk with step size `t`, seen through unit noise."""
    propose = lambda i, x: aj.Normal(x, 1.2 * t)
    advance = lambda i, x, y: (y, stats.norm.logpdf(y, x, t) + stats.norm.logpdf(YS[i], y, 1.0))
    return propose, advance, 0.0


def _prior(t):
    steps = jnp.arange(1, 4)
    return t**2 * jnp.minimum(steps[:, None], steps)


def _evidence(t):
    return stats.multivariate_normal.pdf(YS, jnp.zeros(3), _prior(t) + jnp.eye(3))


@pytest.mark.parametrize("particles", [1, 5])
def test_smc_against_the_gaussian_likelihood(particles):
    loss = lambda t: aj.smc(*_walk(t), num_steps=3, num_particles=particles)
    assert_unbiased(loss, 0.8, _evidence, resolution=0.15)


def test_smc_with_an_integrand_that_is_an_smc():
    def loss(t):
        inner = lambda xs: xs[0] * aj.smc(*_walk(t), num_steps=3, num_particles=2)
        return aj.smc(*_walk(t), num_steps=3, num_particles=4, integrand=inner)

    first = lambda t: (_prior(t) @ jnp.linalg.solve(_prior(t) + jnp.eye(3), YS))[0]
    assert_unbiased(loss, 1.2, lambda t: _evidence(t) ** 2 * first(t), resolution=0.25)


def test_smc_in_which_particles_die():
    def loss(p):
        advance = lambda i, _, x: (None, jnp.where(x, jnp.log(p), -jnp.inf))
        return aj.smc(lambda i, _: aj.Bernoulli(0.6), advance, None, num_steps=3, num_particles=2)

    assert_unbiased(loss, 0.7, lambda p: p**3)


def test_the_log_evidence_is_consistent_where_the_evidence_underflows():
    def loss(t):
        propose, advance, init = _walk(t)
        shifted = lambda *args: (advance(*args)[0], advance(*args)[1] - 100)
        return aj.smc_log_evidence(propose, shifted, init, num_steps=3, num_particles=2000)

    assert_unbiased(loss, 0.8, lambda t: jnp.log(_evidence(t)) - 300, n=100)


def _log_evidence(t, ys, particles=2000):
    propose = lambda i, x: aj.Normal(x, 1.2 * t)
    advance = lambda i, x, y: (y, stats.norm.logpdf(y, x, t) + stats.norm.logpdf(ys[i], y, 1.0))
    return aj.smc_log_evidence(propose, advance, 0.0, num_steps=3, num_particles=particles)


MAPS = pytest.mark.parametrize(
    "over", [lambda f, xs: jax.vmap(f)(xs), lax.map], ids=["vmap", "map"]
)


@pytest.mark.one_in(2)
@MAPS
def test_the_log_evidence_of_a_batch(over):
    batch = jnp.stack([YS, YS / 3])
    loss = lambda t: over(lambda ys: 1 - _log_evidence(t, ys) / 3, batch).sum()
    exact = lambda t: stats.multivariate_normal.logpdf(batch, jnp.zeros(3), _prior(t) + jnp.eye(3))
    assert_unbiased(loss, 0.8, lambda t: (1 - exact(t) / 3).sum(), n=100)


@MAPS
def test_each_sequence_has_its_own_particles(over):
    def program(t):
        outside = _log_evidence(t, YS, 2)
        return over(lambda _: outside, jnp.arange(3))

    assert len(set(aj.simulate(program)(0.8, KEY).tolist())) == 3


def test_each_use_of_the_log_evidence_is_a_run_of_its_own():
    loss = lambda t: (e := _log_evidence(t, YS, 2)) - e
    assert aj.estimate(loss)(0.8, KEY) != 0


@pytest.mark.parametrize(
    "misuse",
    [
        lambda t: jax.vmap(noisy)(jnp.full(2, t)).sum(),
        lambda t: jax.vmap(lambda t: _log_evidence(t, YS) + noisy(t))(jnp.full(2, t)).sum(),
        lambda t: jnp.log(_log_evidence(t, YS) * noisy(t)),
        lambda t: jnp.stack([_log_evidence(t, YS)]).sum(),
    ],
)
def test_what_still_is_no_array(misuse):
    with pytest.raises(aj.UnsupportedError, match="not an array"):
        aj.estimate(misuse)(0.8, KEY)


def test_an_estimator_after_control_flow():
    def loss(t):
        total = lax.fori_loop(0, 3, lambda _, s: s + aj.weak(aj.Bernoulli(t)), 0.0)
        return total * noisy(t)

    assert_unbiased(loss, 0.4, lambda t: 3 * t**2)
