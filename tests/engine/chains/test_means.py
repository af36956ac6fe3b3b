"""Means over chains whose paths merge."""

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
import pytest
from jax import lax
from jax.scipy.stats import norm

import adev_jax as aj
from tests.engine.chains.brute import Library, assert_exact
from tests.engine.chains.programs import CHAINS
from tests.truth import KEY, assert_unbiased

THETA = jnp.array([0.3, -0.7, 0.5])


def merges(loss, theta, *args):
    return "steps merge" in str(aj.explain(loss, theta, *args))


def heads(p, n=40, flip=lambda p: aj.sample(aj.Bernoulli(p))):
    return lax.scan(lambda total, _: (total + flip(p), None), 0, length=n)[0]


def second_moment(p, n=40):
    return n * p * (1 - p) + (n * p) ** 2


@pytest.mark.one_in(9)
@pytest.mark.parametrize("name", CHAINS)
def test_against_brute_force(name):
    assert merges(lambda t: CHAINS[name](t, Library()), THETA)
    assert_exact(CHAINS[name], THETA, evidence=False)


def test_sample_sums_a_cheap_chain_to_any_order():
    value = aj.estimate(lambda p: heads(p) ** 2.0)
    np.testing.assert_allclose(value(0.3, KEY), second_moment(0.3), rtol=1e-5)
    np.testing.assert_allclose(jax.hessian(value)(0.3, KEY), 2 * 40 * 39, rtol=1e-4)


def test_a_total_is_no_state():
    np.testing.assert_allclose(aj.grad_estimate(lambda p: heads(p, 20_000))(0.3, KEY), 2e4, 1e-3)


def test_sample_leaves_a_dear_chain_alone():
    assert not merges(lambda p: heads(p, 2000) ** 2.0, 0.3)
    assert merges(lambda p: heads(p, 2000, aj.flip_enum) ** 2.0, 0.3)


def test_a_guard_bounds_a_counter():
    step = lambda p: lambda n, _: (n + (n < 5) * aj.flip_enum(p) - (n > 4), None)
    table = aj.explain(lambda p: lax.scan(step(p), 0, length=10**5)[0] ** 2, 0.3)
    assert "at most 6 " in str(table)


def test_calls_of_jax_random_merge():
    def loss(p):
        step = lambda total, key: (total + jr.bernoulli(key, p), None)
        return lax.scan(step, 0, jr.split(aj.random_key(), 40))[0] ** 2

    np.testing.assert_allclose(aj.grad_estimate(loss)(0.3, KEY), jax.grad(second_moment)(0.3), 1e-4)


def test_a_loss_of_any_shape_and_its_aux():
    def loss(p):
        step = lambda z, _: (z := z ^ aj.flip_enum(p), z)
        return (path := lax.scan(step, False, length=30)[1]), path

    mean, path = aj.estimate(loss, has_aux=True)(0.2, KEY)
    np.testing.assert_allclose(mean, (1 - 0.6 ** np.arange(1, 31)) / 2, rtol=1e-5)
    assert path.dtype == bool and 0 < path.sum() < 30


def test_a_threshold_before_and_a_score_after():
    def loss(t):
        p = jnp.where(aj.sample(aj.Normal(0.0, 1.0)) > t, 0.2, 0.6)
        return 1.0 * aj.reinforce(aj.Poisson(1 + heads(p, 25, aj.flip_enum) / 5))

    assert merges(loss, 0.3)
    assert_unbiased(loss, 0.3, lambda t: 2 + 2 * norm.cdf(t), n=4000)


def test_a_chance_that_is_zero_where_two_inputs_are_equal():
    step = lambda a, b: lambda n, i: (n + aj.flip_enum((a - b) * i), None)
    loss = lambda t: lax.scan(step(*t), 0, jnp.arange(30))[0] ** 2
    np.testing.assert_allclose(aj.grad_estimate(loss)((0.5, 0.5), KEY), (435, -435), rtol=1e-5)


def test_a_key_in_a_carry_that_is_chosen():
    def loss(p):
        def step(state, _):
            new, flip = (state[0] + 1, state[1]), aj.flip_enum(p)
            return jax.tree.map(lambda x, y: jnp.where(flip, x, y), new, state), None

        return lax.scan(step, (0, KEY), length=30)[0][0]

    np.testing.assert_allclose(aj.grad_estimate(loss)(0.3, KEY), 30, rtol=1e-5)


def test_a_chain_in_a_branch():
    loss = lambda p: lax.cond(
        aj.flip_enum(p), lambda: 1.0 * heads(p, 40, aj.flip_enum), lambda: 0.0
    )
    np.testing.assert_allclose(aj.grad_estimate(loss)(0.3, KEY), 24, rtol=1e-5)


def test_a_whole_number_with_a_tangent_is_no_state():
    rounded = jax.custom_jvp(lambda x: jnp.round(x))
    rounded.defjvp(lambda x, dx: (jnp.round(*x), *dx))
    step = lambda t: lambda x, _: (jnp.clip(rounded(x + t * aj.flip_enum(0.5)), 0, 9), None)
    assert not merges(lambda t: lax.scan(step(t), 0.0, length=8)[0] ** 2, 1.2)


def test_no_while_loop_runs_on_a_last_state_that_cannot_occur():
    down = lambda n: lax.while_loop(lambda n: n != 0, lambda n: n - 2, n)
    assert not merges(lambda p: p * down(heads(p, 8, lambda p: 2 * aj.flip_enum(p))), 0.3)


def test_a_jump_in_a_step_is_still_refused():
    step = lambda t: lambda n, _: (n + aj.flip_enum(0.5), 1.0 * (n > t))
    with pytest.raises(aj.SmoothnessError, match=r"n > t"):
        aj.check(lambda t: lax.scan(step(t), 0, length=30)[1].sum(), 0.3)


def test_only_a_state_that_can_be_reached_needs_valid_parameters():
    def value(rate):
        step = lambda n, _: (n + jnp.where(aj.flip_enum(1 - rate * n), 1, -1), None)
        return aj.estimate(lambda _: lax.scan(step, 0, length=30)[0])(0.0, KEY)

    assert value(0.25) == pytest.approx(2, abs=1e-3)
    with pytest.raises(aj.ParameterError, match=r"(?s)must lie in \[0, 1\].*1 - rate"):
        value(0.3)


def test_a_state_that_overflows_is_a_fault():
    step = lambda p: lambda n, _: (n + aj.flip_enum(p).astype(jnp.int8), None)
    value = aj.estimate(lambda p: jnp.sin(lax.scan(step(p), jnp.int8(100), length=40)[0]))
    with pytest.raises(aj.ParameterError, match="overflows"):
        value(0.5, KEY)


def test_an_infinite_term_shows_if_it_can_occur():
    step = lambda p: lambda n, _: (n + aj.flip_enum(p), p / (n - 3))
    both = aj.value_and_grad_estimate(lambda p: lax.scan(step(p), 0, length=30)[1].sum())
    assert not np.isfinite(both(0.5, KEY)).any()


def looped(step, start, end=lambda last, ys: jnp.sin(jax.tree.leaves(last)[-1]).sum()):
    return lambda p: end(*lax.scan(lambda x, _: step(x, aj.flip_enum(p)), start, length=40))


@pytest.mark.parametrize(
    ("loss", "why"),
    [
        (
            looped(lambda x, b: ((b, jnp.sin(x[1] + b)), None), (True, 0.0)),
            "Leaf 1 .* a real number",
        ),
        (looped(lambda n, b: (2 * n + b, None), 0), "at most 4,096 values"),
        (looped(lambda x, b: (jnp.roll(x, 1).at[0].set(b), None), jnp.zeros(13, bool)), "8,192"),
        (
            looped(lambda z, b: (b, b), True, lambda _, ys: (ys[1:] & ys[:-1]).sum()),
            "several steps",
        ),
        (looped(lambda z, b: (b, b), True, lambda z, ys: (z * ys).sum()), "both the last state"),
        (looped(lambda n, b: (n + b * aj.geometric_reinforce(0.5), None), 0), "cannot be summed"),
    ],
)
def test_a_long_enum_that_does_not_merge_says_why(loss, why):
    with pytest.raises(aj.UnsupportedError, match=f"(?s)2\\*\\*40.*{why}.*smc_log_evidence"):
        aj.check(loss, 0.3)
