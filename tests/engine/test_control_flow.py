"""Draws and costs inside each construct, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import adev_jax as aj
from tests.cases import CASES
from tests.truth import KEY, assert_mean, assert_unbiased, rows

# Each construct calls `f` twice, or once with probability one half, and adds up the results.
TWICE = {
    "scan": lambda f: lax.scan(lambda s, _: (s + f(), None), 0.0, length=2)[0],
    "fori_loop": lambda f: lax.fori_loop(0, 2, lambda _, s: s + f(), 0.0),
    "while_loop": lambda f: lax.while_loop(
        lambda s: s[0] < 2, lambda s: (s[0] + 1, s[1] + f()), (0, 0.0)
    )[1],
    "map": lambda f: lax.map(lambda _: f(), jnp.arange(2)).sum(),
    "vmap": lambda f: jax.vmap(f, axis_size=2)().sum(),
    "jit": lambda f: (lambda g: g() + g())(jax.jit(f)),
    "checkpoint": lambda f: (lambda g: g() + g())(jax.checkpoint(f)),
}
MAYBE = {
    "cond": lambda f: lax.cond(aj.uniform() < 0.5, f, lambda: 0.0),
    "switch": lambda f: lax.switch((4 * aj.uniform()).astype(int), [f, lambda: 0.0] * 2),
}


@pytest.mark.parametrize("x64", [False, True], ids=["float32", "float64"])
@pytest.mark.parametrize("construct", [*TWICE, *MAYBE])
@pytest.mark.parametrize("strategy", CASES)
@pytest.mark.one_in(23)
def test_each_strategy_in_each_construct(strategy, construct, x64):
    case = CASES[strategy]

    def loss(t):
        def body():
            x = case.draw(t)
            aj.add_cost(t * x)
            return x

        return t * (TWICE | MAYBE)[construct](body) ** 2

    def mean(t):
        if construct in MAYBE:
            return (t * case.square(t) + t**2) / 2
        return t * (2 * case.square(t) + 2 * t**2) + 2 * t**2

    def both_modes(key):
        return aj.value_and_grad_estimate(loss)(0.4, key), aj.jvp_estimate(loss)(0.4, 1.0, key)

    with jax.enable_x64(x64):
        if construct == "while_loop" and case.branches:
            with pytest.raises(aj.UnsupportedError, match="unknown length"):
                both_modes(KEY)
            return
        assert {x.dtype.itemsize for x in jax.tree.leaves(jax.eval_shape(both_modes, KEY))} == {
            8 if x64 else 4
        }
        samples = rows(both_modes, 30_000)
        for column, truth in zip(samples.T, 2 * jax.value_and_grad(mean)(0.4), strict=True):
            assert_mean(column[:, None], truth, resolution=0.15)


@pytest.mark.parametrize(
    "flip", [aj.flip_reinforce, aj.flip_enum, lambda p: aj.weak(aj.Bernoulli(p))]
)
def test_a_branch_in_a_vmap_in_a_scan(flip):
    def loss(t):
        def lane(on):
            return lax.cond(on, lambda: (aj.add_cost(t), 1.0 * flip(t))[1], lambda: 0.0)

        step = lambda total, on: (total + jax.jit(jax.vmap(lane))(on).sum(), None)
        return lax.scan(step, 0.0, jnp.array([[True, False], [True, True]]))[0] ** 2

    assert_unbiased(loss, 0.3, lambda t: 3 * t * (1 - t) + 9 * t**2 + 3 * t)


def _trials(p, cost=lambda: None):
    """The number of trials up to the first success."""

    def step(state):
        cost()
        return aj.flip_reinforce(p), state[1] + 1

    return lax.while_loop(lambda state: ~state[0], step, (False, 0.0))[1]


@pytest.mark.parametrize("options", [{}, {"num_samples": 4}, {"reduce_variance": False}])
@pytest.mark.one_in(2)
def test_loops_of_random_length_in_a_vmap(options):
    def loss(p):
        return jax.vmap(lambda p: _trials(p, lambda: aj.add_cost(p**2)))(p).sum()

    assert_unbiased(loss, jnp.array([0.5, 0.7]), lambda p: (1 / p + p).sum(), n=200_000, **options)


def test_a_draw_in_the_predicate_of_a_loop():
    loss = lambda p: lax.while_loop(lambda _: aj.flip_reinforce(p), lambda n: n + 1, 0.0)
    assert_unbiased(loss, 0.4, lambda p: p / (1 - p))
    assert_unbiased(
        lambda p: jax.vmap(loss)(p).sum(), jnp.full(2, 0.4), lambda p: (p / (1 - p)).sum()
    )


def test_a_scan_and_a_loop_inside_a_loop():
    def loss(p):
        def step(state):
            flips = lax.map(lambda _: aj.flip_reinforce(p), jnp.arange(3))
            return state[0] + 1, state[1] + flips.sum() ** 2 + _trials(p)

        return lax.while_loop(lambda state: state[0] < 2, step, (0, 0.0))[1]

    assert_unbiased(loss, 0.6, lambda p: 2 * (3 * p * (1 - p) + 9 * p**2 + 1 / p), n=100_000)


def test_reverse_mode_through_a_loop_with_many_parameters():
    def loss(w):
        step = lambda s: (aj.flip_reinforce(0.5), s[1] + aj.normal_reparam(w, 1.0) @ w)
        return lax.while_loop(lambda s: ~s[0], step, (False, 0.0))[1]

    assert_unbiased(loss, jnp.linspace(0.5, 1, 6), lambda w: 2 * w @ w)


def test_second_derivative_through_a_loop():
    second = jax.hessian(aj.estimate(lambda p: p * p * _trials(p) + p**3))
    assert_mean(rows(lambda key: second(0.7, key), 200_000), 6 * 0.7)


@pytest.mark.parametrize("reduce_variance", [True, False])
@pytest.mark.parametrize("construct", ["scan", "while_loop"])
def test_a_cost_is_not_credited_to_a_later_draw(construct, reduce_variance):
    def loss(p):
        def step(i):
            aj.add_cost(jnp.where(i == 0, 1e4, 0.0) * (1 + aj.uniform()))
            aj.add_cost(1.0 * aj.flip_reinforce(p))
            return i + 1

        if construct == "scan":
            lax.scan(lambda i, _: (step(i), None), 0, length=3)
        else:
            lax.while_loop(lambda i: i < 3, step, 0)

    grad = aj.grad_estimate(loss, reduce_variance=reduce_variance)
    samples = rows(lambda key: grad(0.5, key), 20_000)
    assert_mean(samples, 3.0)
    assert samples.std() < 10


def test_nan_in_an_untaken_branch_does_not_spread():
    def loss(t):
        def lane(x):
            return lax.cond(x > 0, lambda: aj.normal_reinforce(t * jnp.log(x), x), lambda: t)

        return jax.vmap(lane)(jnp.array([-1.0, 2.0])).sum()

    assert_unbiased(loss, 1.0, lambda t: t * (1 + np.log(2)))


@pytest.mark.parametrize("strategy", CASES)
def test_empty_loops_and_lanes(strategy):
    def loss(t):
        draw = lambda _: CASES[strategy].draw(t)
        return t**2 + lax.map(draw, jnp.zeros(0)).sum() + jax.vmap(draw)(jnp.zeros(0)).sum()

    assert aj.value_and_grad_estimate(loss)(0.5, KEY) == (0.25, 1.0)


def test_a_loop_stays_a_loop():
    def size(length):
        loss = lambda p: lax.scan(lambda s, _: (s + aj.flip_reinforce(p), s), 0.0, length=length)[0]
        return str(jax.make_jaxpr(aj.grad_estimate(loss))(0.5, KEY)).count(" = ")

    assert size(10_000) == size(100)


def test_an_inner_gradient_is_right_or_refused():
    def beside(t):
        x = aj.normal_reparam(t, 1.0)
        return jax.grad(lambda y: y**3)(x)

    assert_unbiased(beside, 0.5, lambda t: 3 * (t**2 + 1))
    with pytest.raises(aj.UnsupportedError, match="around a draw"):
        aj.grad_estimate(jax.grad(lambda t: aj.normal_reparam(t, 1.0) ** 2))(0.5, KEY)


def test_a_custom_vjp_in_a_loop():
    double = jax.custom_vjp(lambda x: 2 * x)
    double.defvjp(lambda x: (2 * x, None), lambda _, g: (2 * g,))
    loss = lambda p: _trials(0.5, lambda: aj.add_cost(double(p)))
    assert_unbiased(loss, 0.5, lambda p: 2 + 4 * p)


def count_down(n):
    return lax.while_loop(lambda x: x[0] != 1, lambda x: (x[0] - 1, x[1] + 1), (n, 0.0))[1]


def test_a_loop_in_a_branch_that_a_sample_does_not_take_is_not_run():
    def loss(p):
        n = jnp.where(aj.flip_reinforce(p), 4.0, 0.5)
        return lax.cond(n > 1, count_down, lambda n: 0.0, n)

    assert_unbiased(loss, 0.3, lambda p: 3 * p, n=2000, num_samples=4)


def test_nor_is_one_in_a_step_after_the_last():
    def loss(p):
        n = jnp.where(aj.flip_reinforce(p), 3.0, 1.0)
        step = lambda x: (x[0] - 1, x[1] + count_down(x[0]))
        return lax.while_loop(lambda x: x[0] > 0, step, (n, 0.0))[1]

    assert_unbiased(loss, 0.3, lambda p: 3 * p, n=2000, num_samples=4)
