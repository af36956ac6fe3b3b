"""Which samplers become draws, and what a draw keeps of its sampler."""

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
import pytest
from jax import lax
from jax.scipy.stats import norm

import adev_jax as aj
from tests.analysis.recasting.programs import DISCRETE, LOGITS, SCORED
from tests.truth import KEY, assert_mean, assert_unbiased, rows


def drawn(simulator, theta, *args, **options):
    """The distribution and the strategy of each draw but the key."""
    table = aj.explain(
        lambda t, *args: simulator(aj.random_key(), t, *args), theta, *args, **options
    )
    return [(row[1], row[3]) for row in table._rows[2:]]


def dropout(key, w, rate=0.5):
    return (jr.bernoulli(key, rate, (3,)) * w + jr.normal(key)).sum() ** 2


def test_a_program_that_needs_no_draw_gets_none():
    assert drawn(dropout, LOGITS) == drawn(dropout, LOGITS, 0.5) == []


def test_a_sampler_after_a_draw_that_can_be_scored_stays_noise():
    simulator = lambda key, t: 1.0 * jr.poisson(key, jnp.exp(aj.sample(aj.Normal(t, 1.0))))
    assert [name for name, _ in drawn(simulator, 0.3)] == ["Normal"]


def test_only_the_samplers_behind_a_jump_become_draws():
    def simulator(key, t):
        a, b, c = jr.split(key, 3)
        return dropout(a, t) * jr.bernoulli(b, jax.nn.sigmoid(t.sum() + jr.normal(c)))

    assert drawn(simulator, LOGITS) == [("Bernoulli", "enum")]


@pytest.mark.parametrize(
    ("name", "draws"),
    [
        ("categorical", [("Categorical", "enum")]),
        ("choice", [("Categorical", "enum")]),
        ("binomial", [("Binomial", "enum")]),
        ("geometric", [("Geometric", "weak")]),
        ("flips drawn ahead", [("Bernoulli", "enum")]),
        ("Gillespie's method", [("-", "uniform"), ("Bernoulli", "reinforce")]),
        ("a walk with a negative scale", [("Normal", "weak")]),
    ],
)
def test_a_sampler_becomes_the_distribution_that_it_is(name, draws):
    assert drawn(*(DISCRETE | SCORED)[name][:2], num_samples=2) == draws


def test_explain_gives_the_line_of_the_call():
    loss = lambda t: 1.0 * jr.poisson(aj.random_key(), t)
    line = f"test_adoption.py:{loss.__code__.co_firstlineno}"
    assert aj.explain(loss, 2.0)._rows[2][:2] == [line, "Poisson"]


def test_each_element_is_credited_with_its_own_cost():
    weights = jnp.arange(1.0, 201.0)
    loss = lambda p: (jr.bernoulli(aj.random_key(), p) * weights).sum()
    np.testing.assert_allclose(aj.grad_estimate(loss)(jnp.full(200, 0.3), KEY), weights, rtol=1e-5)


def test_simulate_runs_the_sampler_itself():
    program = lambda p: (key := aj.random_key(), jr.bernoulli(key, p, (50,)))
    key, flips = aj.simulate(program)(0.3, KEY)
    assert (flips == jr.bernoulli(key, 0.3, (50,))).all()


def test_a_reuse_is_no_fault_until_a_derivative_is_taken():
    def loss(p):
        key = aj.random_key()
        return 1.0 * (jr.bernoulli(key, p) == jr.bernoulli(key, p))

    assert aj.estimate(loss, num_samples=100)(0.3, KEY) == 1


def test_the_samplers_run_as_written_until_a_derivative_needs_them():
    def loss(theta, rate):
        a, b = jr.split(aj.random_key())
        return theta[0] * jr.poisson(a, theta[1]) + jr.poisson(b, rate)

    def fixed(t):
        a, b = jr.split(aj.random_key())
        return t * jr.poisson(a, 20.0) + jr.poisson(b, 30.0)

    value = aj.estimate(loss)
    ours = jax.value_and_grad(lambda t: value((t, 20.0), KEY, 30.0))(0.5)
    assert ours == aj.value_and_grad_estimate(fixed)(0.5, KEY)
    assert ours[0] == value((0.5, 20.0), KEY, 30.0)
    slopes = jax.grad(lambda *x: value((0.5, x[0]), KEY, x[1]), (0, 1))(20.0, 30.0)
    np.testing.assert_allclose(slopes, (0.5, 1), rtol=1e-5)


def test_a_fault_of_a_sampler_that_became_a_draw_is_raised():
    value = aj.estimate(lambda p: 1.0 * jr.geometric(aj.random_key(), p))
    with pytest.raises(aj.ParameterError, match="outside its domain"):
        jax.grad(value)(-0.5, KEY)


def test_a_strict_check_takes_the_samplers_as_draws():
    aj.check(lambda p: 1.0 * jr.bernoulli(aj.random_key(), p), 0.3, strict=True)


def test_a_second_derivative_through_a_kink():
    value = aj.estimate(lambda t: jax.nn.relu(t + jr.normal(aj.random_key())))
    assert_mean(rows(lambda key: jax.hessian(value)(0.3, key), 1000), norm.pdf(0.3))


@pytest.mark.parametrize(
    ("call", "edges"),
    [
        (lambda key, x: jr.bernoulli(key, x[0]), [-1, 2]),
        (lambda key, x: jr.uniform(key) > x[0], [-1, 2]),
        (lambda key, x: jr.categorical(key, jnp.log(x)), []),
        (lambda key, x: jr.choice(key, 3, p=x), []),
        (lambda key, x: jr.poisson(key, x[0]), [-1]),
        (lambda key, x: jr.binomial(key, 3, x[0]), [-1, 2]),
        (lambda key, x: jr.geometric(key, x[0]), [2]),
        (lambda key, x: jr.gamma(key, x[0]) > 1, []),
    ],
)
@pytest.mark.one_in(2)
def test_what_is_discarded_may_have_no_valid_parameters(call, edges):
    both = aj.value_and_grad_estimate(lambda x: call(aj.random_key(), x).astype(float))
    for x in (jnp.full(3, float(x)) for x in [0, jnp.nan, *edges]):
        np.testing.assert_equal(float(both(x, KEY)[0]), float(call(KEY, x).astype(float)))


def test_a_chance_that_is_swept_out_of_its_domain_is_a_fault():
    def loss(t):
        a, b = jr.split(aj.random_key())
        return jnp.nan_to_num(jr.binomial(a, 3, t + jr.normal(b)))

    with pytest.raises(aj.ParameterError):
        aj.grad_estimate(loss, num_samples=100)(0.5, KEY)


def test_a_seed_that_is_drawn_spreads_what_comes_of_it():
    seeded = lambda: jr.key(jr.randint(aj.random_key(), (), 0, 2**30))
    with pytest.raises(aj.SmoothnessError):
        jax.hessian(aj.estimate(lambda t: jax.nn.relu(t + jr.normal(seeded()))))(0.3, KEY)


@pytest.mark.parametrize(
    "test",
    [
        lambda t: t - jr.randint(aj.random_key(), (), 0, 10**6) / 1e6 > 0,
        lambda t: t - jr.poisson(aj.random_key(), 1.0) > 0,
        lambda t: (1 - t) * jr.normal(KEY) > 0,
    ],
)
def test_a_test_that_only_looks_like_a_rate_is_no_guard(test):
    with pytest.raises(aj.SmoothnessError):
        aj.check(lambda t: 1.0 * test(t) * jr.bernoulli(aj.random_key(), 1 - t), 0.3)


def test_a_guard_of_a_rate_needs_no_term():
    def loss(rate):
        n = aj.sample(aj.Poisson(1.0))
        total = rate * n
        wait = lax.cond(total > 1e-10, lambda: aj.sample(aj.Exponential(total)), lambda: 9.0)
        return 1.0 * (wait < 1)

    assert_unbiased(loss, 0.7, lambda r: -jnp.expm1(jnp.expm1(-r)), num_samples=2)


@pytest.mark.parametrize(
    "test",
    [
        lambda t, rate: rate > 0.5,
        lambda t, rate: t > 0,
        lambda t, rate: rate + jnp.sin(aj.normal_reparam(0.0, 1.0)) > 0,
    ],
)
def test_other_tests_of_the_parameters_are_still_jumps(test):
    loss = lambda t: test(t, rate := jnp.exp(t)) * 1.0 * aj.sample(aj.Poisson(rate))
    with pytest.raises(aj.SmoothnessError):
        aj.check(loss, 0.3)


def test_noise_that_trains_a_critic_is_not_scored():
    def loss(t):
        x = t + jr.normal(aj.random_key())
        aj.add_cost(x**2, credit=False)
        return 1.0 * (jnp.sin(x) > 0)

    with pytest.raises(aj.SmoothnessError):
        aj.check(loss, 0.3)
