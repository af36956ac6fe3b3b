"""What is not taken does not count, and what the mean does not depend on may jump."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import adev_jax as aj
from tests.truth import KEY, assert_mean, assert_unbiased, rows

_mean = lambda t: t**2 + 1
INCIDENTAL = dict(
    baseline=lambda t: aj.reinforce(aj.Normal(t, 1.0), baseline=jnp.round(t)) ** 2,
    proposal=lambda t: aj.importance(aj.Normal(t, 1.0), aj.Normal(jnp.floor(t), 1.5)) ** 2,
    offset=lambda t: aj.baseline(lambda: aj.normal_reinforce(t, 1.0) ** 2, jnp.ceil(t)),
    rate=lambda t: aj.exp(jnp.log(_mean(t)), rate=jnp.ceil(t) / 2),
    particles=lambda t: aj.smc(
        lambda *_: aj.Normal(jnp.round(t), 1.5),
        lambda _, state, x: (state, aj.Normal(t, 1.0).log_prob(x)),
        0.0,
        num_steps=1,
        num_particles=4,
        integrand=lambda xs: xs[0] ** 2,
    ),
)


@pytest.mark.parametrize("name", INCIDENTAL)
def test_an_incidental_value_may_jump(name):
    assert_unbiased(INCIDENTAL[name], 0.7, _mean)


def test_a_jump_that_also_reaches_the_loss_is_refused():
    loss = lambda t: (b := jnp.round(t)) + aj.reinforce(aj.Bernoulli(t), baseline=b)
    with pytest.raises(aj.SmoothnessError, match="round"):
        aj.check(loss, 0.3)


def test_forward_mode_skips_an_end_that_is_fixed():
    jvp = aj.jvp_estimate(lambda t: jnp.log(aj.weak(aj.Uniform(0.0, t))))
    assert_mean(rows(lambda key: jvp(2.0, 1.0, key)[1], 20_000), 0.5)


def test_a_cost_counts_once_without_jit():
    def loss(t):
        return lax.while_loop(lambda s: (aj.add_cost(t), s < 2)[1], lambda s: s + 1, 0 * t)

    with jax.disable_jit():
        np.testing.assert_allclose(aj.estimate(loss)(1.0, KEY), 5.0)


def _with_a_gap(t):
    return aj.Categorical(jnp.stack([t, 0.0, 1 - t]))


@pytest.mark.parametrize("strategy", [aj.enum, aj.weak, aj.sample, aj.reinforce])
def test_an_impossible_outcome_may_be_infinite(strategy):
    loss = lambda t: -_with_a_gap(t).log_prob(strategy(_with_a_gap(t)))
    assert_unbiased(loss, 0.2, lambda t: -t * jnp.log(t) - (1 - t) * jnp.log(1 - t))


def test_an_impossible_outcome_raises_no_fault():
    loss = lambda t: aj.reparam(aj.Exponential(t * aj.flip_enum(jnp.array([1.0, 1.0])))).sum()
    assert np.isfinite(aj.grad_estimate(loss)(2.0, KEY))


def _chain(draw):
    def loss(p):
        first = draw(p[:2])
        return (jnp.where(first, 3.0, 1.0).prod() + draw(p[2] * first[0] + p[3])) ** 2

    return loss


def _chain_by_hand(p):
    chance = lambda p, x: p if x else 1 - p
    return sum(
        chance(p[0], a) * chance(p[1], b) * chance(p[2] * a + p[3], c) * (3 ** (a + b) + c) ** 2
        for a, b, c in np.ndindex(2, 2, 2)
    )


@pytest.mark.parametrize("p", [[0, 0.3, 0.2, 0], [0, 1, 1, 0], [1, 1, 0.5, 0.5], [0, 0, 0.4, 0.3]])
@pytest.mark.one_in(2)
def test_enum_is_exact_at_zero_and_one(p):
    p, mean = jnp.array(p, float), aj.estimate(_chain(aj.flip_enum))
    for derivative in jax.grad, jax.jacfwd, jax.hessian:
        want = derivative(_chain_by_hand)(p)
        np.testing.assert_allclose(derivative(mean)(p, KEY), want, atol=1e-3)


def test_a_moving_zero_beside_one_that_is_infinite():
    costs = jnp.array([[2.0, jnp.inf], [1.0, 5.0]])
    loss = lambda t: costs[jnp.arange(2), 1 * aj.flip_enum(jnp.stack([0.0, t]))].sum()
    np.testing.assert_allclose(aj.value_and_grad_estimate(loss)(0.0, KEY), [3, 4])


def test_second_derivative_beside_an_impossible_outcome():
    loss = lambda t: -_with_a_gap(t).log_prob(aj.enum(_with_a_gap(t)))
    np.testing.assert_allclose(jax.hessian(aj.estimate(loss))(0.2, KEY), -1 / 0.16, rtol=1e-4)


@pytest.mark.parametrize("how", [jax.hessian, lambda f: jax.grad(jax.grad(f))])
def test_second_derivative_of_a_moving_zero_beside_one_that_is_infinite(how):
    def loss(t):
        return jnp.log(jnp.stack([3 + t, 1.0]) - aj.flip_enum(jnp.stack([t, 0.0]))).sum()

    want = how(lambda t: t * jnp.log(2 + t) + (1 - t) * jnp.log(3 + t))(0.0)
    np.testing.assert_allclose(how(aj.estimate(loss))(0.0, KEY), want, rtol=1e-5)


def test_two_zeros_that_meet_in_an_infinity_give_no_wrong_number():
    def loss(t, never):
        a, b = aj.flip_enum(t), aj.flip_enum(never)
        return jnp.exp(t * a) + jnp.log(1.0 - a * b)

    curvature = jax.hessian(aj.estimate(loss))
    assert np.isnan(found := curvature(0.0, KEY, 0.0)) or np.isclose(found, 2)
    np.testing.assert_allclose(jax.hessian(aj.estimate(lambda t: loss(t, 0.0)))(0.0, KEY), 2)


def test_an_impossible_outcome_may_have_an_infinite_slope():
    loss = lambda t: jnp.sqrt(t * aj.flip_enum(1.0))
    np.testing.assert_allclose(jax.hessian(aj.estimate(loss))(0.25, KEY), -2, rtol=1e-5)


MASKED = dict(
    categorical=lambda t: aj.Categorical(logits=jnp.array([-1e9, 0.0, 0.0]) + t),
    bernoulli=lambda t: aj.Bernoulli(logits=1e9 + t),
)


@pytest.mark.parametrize("name", MASKED)
def test_a_large_logit_masks_an_outcome(name):
    mean = aj.estimate(lambda t: jnp.log(t * aj.enum(MASKED[name](t))))
    np.testing.assert_allclose([jax.grad(mean)(0.5, KEY), jax.hessian(mean)(0.5, KEY)], [2, -4])


@pytest.mark.parametrize("size", [3, 300])
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_a_finished_lane_may_divide_by_zero(size, start):
    def loss(t):
        step = lambda s: (s[0] - 1, s[1] + aj.normal_reparam(t.sum() / s[0], 1.0))
        lane = lambda n: lax.while_loop(lambda s: s[0] > 0, step, (n, 0.0))[1]
        return jax.vmap(lane)(jnp.array([start, 2.0])).sum()

    grad = aj.grad_estimate(loss)(jnp.ones(size), KEY)
    np.testing.assert_allclose(grad, start + 1.5, rtol=1e-5)
