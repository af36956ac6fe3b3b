"""Credit, baselines and quasi-random noise reach the variance that an expert would."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy.stats import norm

import adev_jax as aj
from benchmarks.workloads import options, policy, vae
from tests.truth import KEY, assert_mean, assert_unbiased, rows


def test_the_vae_matches_per_example_leave_one_out():
    ours, by_hand = ([run(i)[1] for i in range(60)] for run in (vae.ours(), vae.tuned()))
    assert np.var(ours, 0).sum() < 1.2 * np.var(by_hand, 0).sum()


def _carried(theta):
    def step(carry, _):
        x, total, discount = carry
        x, cost = policy.move(x, aj.reinforce(aj.Bernoulli(logits=theta[0] * x + theta[1])))
        return (x, total + discount * cost, discount * policy.DISCOUNT), None

    return lax.scan(step, (0.0, 0.0, 1.0), length=policy.STEPS)[0][1]


def _added(theta):
    def step(t, x):
        x, cost = policy.move(x, aj.reinforce(aj.Bernoulli(logits=theta[0] * x + theta[1])))
        aj.add_cost(policy.DISCOUNT**t * cost)
        return x

    lax.fori_loop(0, policy.STEPS, step, 0.0)


@pytest.mark.parametrize("loss", [policy.loss, _carried, _added])
@pytest.mark.one_in(3)
def test_a_rollout_matches_reward_to_go(loss):
    theta = jnp.array(policy.THETA)
    ours = rows(lambda key: aj.grad_estimate(loss, num_samples=policy.SAMPLES)(theta, key), 2000)
    by_hand = rows(lambda key: policy.by_hand(jax.random.fold_in(key, 1), theta), 2000)
    assert (ours.var(0) < 1.2 * by_hand.var(0)).all()
    assert (abs(ours.mean(0) - by_hand.mean(0)) < 5 * np.sqrt(2 * by_hand.var(0) / 2000)).all()


@pytest.mark.parametrize(("dates", "gain"), [(1, 1000), (16, 30)])
@pytest.mark.one_in(2)
def test_sobol_noise_on_the_vega_of_a_call(dates, gain):
    def vegas(noise, samples, n):
        grad = aj.grad_estimate(options.call, num_samples=samples, noise=noise)
        return rows(lambda key: grad(options.VOLATILITY, key, dates), n)

    sobol, single = vegas("sobol", 4096, 500), vegas("iid", 1, 400_000)
    assert single.var() / 4096 > gain * sobol.var()
    if dates == 1:
        assert_mean(sobol, 100 * norm.pdf(0.35), resolution=1e-3)
    assert_mean(single, sobol.mean())


def test_sobol_noise_beside_draws_that_take_keys():
    loss = lambda t: aj.gamma_implicit(t, 1.0) * aj.uniform() + aj.reinforce(aj.Poisson(t))
    with jax.enable_x64():
        assert_unbiased(loss, 2.0, lambda t: 1.5 * t, n=2000, num_samples=16, noise="sobol")


@pytest.mark.parametrize("strategy", [aj.enum, aj.weak, aj.sample])
def test_independent_elements_run_side_by_side(strategy):
    x = jnp.linspace(0, 1, 500)
    loss = lambda t: ((x - strategy(aj.Categorical(logits=t))) ** 2).sum()
    t = jnp.tile(jnp.array([0.1, 0.0, -0.3]), (500, 1))
    exact = jax.grad(lambda t: (jax.nn.softmax(t) * (x[:, None] - jnp.arange(3)) ** 2).sum())(t)
    np.testing.assert_allclose(aj.grad_estimate(loss)(t, KEY), exact, atol=1e-4)
    assert "takes 3 runs" in str(aj.explain(loss, t))


def test_log_prob_keeps_the_examples_apart():
    def loss(logits):
        return aj.Normal(1.0 * aj.enum(aj.Categorical(logits=logits)), 0.3).log_prob(1.0).sum()

    assert "takes 3 runs" in str(aj.explain(loss, jnp.zeros((150, 3))))


def test_paths_and_reruns_in_chunks(monkeypatch):
    def loss(p):
        return (aj.flip_enum(p).sum() + aj.weak(aj.Bernoulli(p)).sum()) ** 2

    p = jnp.array([0.2, 0.5, 0.7])
    whole = aj.value_and_grad_estimate(loss)(p, KEY)
    monkeypatch.setattr("adev_jax.engine.plan.CHUNK", 40)
    chunked = aj.value_and_grad_estimate(lambda p: loss(p))(p, KEY)
    np.testing.assert_allclose(np.hstack(chunked), np.hstack(whole), rtol=1e-5)


def test_a_key_for_each_step_when_the_block_is_too_large(monkeypatch):
    monkeypatch.setattr("adev_jax.engine.running.draws.NOISE_BLOCK", 0)
    step = lambda p: lambda s, _: (s + aj.flip_reinforce(jnp.full(3, p)).sum(), None)
    loss = lambda p: lax.scan(step(p), 0.0, length=2)[0] ** 2
    assert_unbiased(loss, 0.3, lambda p: 6 * p + 30 * p**2)


@pytest.mark.parametrize("num_samples", [1, 4])
def test_an_explicit_baseline_removes_an_offset(num_samples):
    loss = lambda p: (100 + aj.reinforce(aj.Bernoulli(p), baseline=1e4 + 100)) ** 2.0
    grads = assert_unbiased(loss, 0.5, lambda p: 1e4 + 201 * p, num_samples=num_samples)
    assert grads.std() < 150


def _total(draw, n):
    return lambda t: lax.scan(lambda s, _: (s + draw(t), None), 0.0, length=n)[0] ** 2


_flip = lambda t: aj.sample(aj.Bernoulli(t))
_eighty = lambda t: 80 * t + 6320 * t**2
_pairs = lambda t: 4 * t**2 + t * (1 - t) / 40
CHOICES = {
    "reparam": (lambda t: aj.sample(aj.Normal(t, 1.0)) ** 2, lambda t: t**2 + 1, 1),
    "implicit": (
        lambda t: aj.sample(aj.Mixture(jnp.array([t, 1 - t]), aj.Normal(jnp.arange(2.0), 1.0))),
        lambda t: 1 - t,
        1,
    ),
    "enum": (_total(_flip, 3), lambda t: 3 * t + 6 * t**2, 1),
    "boundary": (
        lambda t: 1.0 * (aj.sample(aj.Uniform(0.0, 4 * t)) > 1),
        lambda t: 1 - 0.25 / t,
        1,
    ),
    "weak": (lambda t: aj.sample(aj.Poisson(t)) ** 2.0, lambda t: t + t**2, 1),
    "reinforce": (lambda t: _flip(jnp.full(80, t)).sum() ** 2, _eighty, 2),
    "disarm": (lambda t: _flip(jnp.full(80, t)).sum() ** 2, _eighty, 1),
    "leave_one_out": (lambda t: aj.sample(aj.Binomial(2, jnp.full(80, t))).mean() ** 2, _pairs, 1),
}


@pytest.mark.parametrize("choice", CHOICES)
def test_sample_chooses(choice):
    loss, mean, num_samples = CHOICES[choice]
    assert f"chose `{choice}`" in str(aj.explain(loss, 0.4, num_samples=num_samples))
    assert_unbiased(loss, 0.4, mean, num_samples=num_samples)


def test_sample_stops_a_path_only_where_it_must():
    def loss(t):
        y = aj.sample(aj.Normal(aj.sample(aj.Normal(t, 1.0)), 1.0))
        return 1.0 * (y > 0)

    assert [line.split("`")[3] for line in str(aj.explain(loss, 0.3)).splitlines()[-2:]] == [
        "reparam",
        "weak",
    ]
    assert_unbiased(loss, 0.3, lambda t: jax.scipy.stats.norm.cdf(t / 2**0.5))


def test_a_function_that_a_scatter_applies_is_not_linear():
    def loss(p):
        counts = 1.0 * aj.flip_enum(jnp.full(2, p)) + aj.flip_enum(jnp.full(2, 0.5))
        return counts.at[1].apply(jnp.square).sum()

    value, grad = aj.value_and_grad_estimate(loss)(0.3, KEY)
    np.testing.assert_allclose([value, grad], [3 * 0.3 + 1, 3], rtol=1e-5)


def _cost(p, to_go):
    return 2 + 1.0 * aj.reinforce(aj.Bernoulli(p), baseline=(2 + p) * to_go)


def _over(step, n=12, **options):
    return lax.scan(lambda _, i: (None, step(i)), None, jnp.arange(n), **options)[1]


TO_GO = dict(
    stacked=lambda p: _over(lambda i: _cost(p, 12 - i)).sum(),
    scaled=lambda p: (jnp.ones(12) * _over(lambda i: _cost(p, 12 - i))).sum(),
    carried=lambda p: lax.fori_loop(0, 12, lambda i, total: total + _cost(p, 12 - i), 0.0),
    backwards=lambda p: _over(lambda i: _cost(p, i + 1), reverse=True).sum(),
    nested=lambda p: _over(lambda i: _over(lambda j: _cost(p, 12 - 4 * i - j), 4), 3).sum(),
    added=lambda p: _over(lambda i: _over(lambda j: aj.add_cost(_cost(p, 12 - 4 * i - j)), 4), 3),
)


@pytest.mark.parametrize("style", TO_GO)
def test_a_baseline_is_the_cost_to_go_however_costs_are_written(style):
    grads = assert_unbiased(TO_GO[style], 0.5, lambda p: 12 * (2 + p))
    assert grads.std() < 1.05 * np.sqrt(66)  # Each pair of steps adds a variance of one.
