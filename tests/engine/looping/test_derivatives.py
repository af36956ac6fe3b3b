"""Derivatives of loops too large to carry a Jacobian. The truth is a `scan` with a mask."""

from functools import partial
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import adev_jax as aj
from tests.truth import KEY, assert_unbiased

W = jax.random.normal(KEY, (7, 7)) / 4
X = jnp.linspace(0.1, 1.0, 7)
COUNTS = jnp.array([0, 2, 45])
"""Of steps. The last is more than there are checkpoints."""


def looped(step, x, count):
    return lax.while_loop(lambda s: s[0] < count, lambda s: (s[0] + 1, step(s[1])), (0, x))[1]


def masked(step, x, count):
    return lax.scan(lambda x, i: (jnp.where(i < count, step(x), x), None), x, jnp.arange(45))[0]


def network(repeat, w, count, act=jnp.sin):
    return (abs(repeat(lambda x: x + 0.05 * act(x @ w), X * w[0], count)) ** 2).sum()


def assert_alike(how, model=network, rtol=2e-4, **options):
    """`how(f)` is the same for the estimate of the loop, and for plain JAX on the scan."""
    mean = aj.estimate(partial(model, looped), **options)
    found = jax.jit(lambda: how(lambda w, count: mean(w, KEY, count)))()
    truth = jax.jit(lambda: how(partial(model, masked)))()
    np.testing.assert_allclose(found, truth, atol=rtol * abs(truth).max(), equal_nan=False)


def gradient(f):
    return jax.grad(f)(W, COUNTS[-1])


def forward(f, v):
    return lambda w, count: jax.jvp(lambda w: f(w, count), (w,), (v,))[1]


def reverse(f, v):
    return lambda w, count: jnp.vdot(jax.grad(f)(w, count), v)


def mixed(modes):
    def how(f):
        for i, mode in enumerate(modes):
            f = dict(f=forward, r=reverse)[mode](f, jnp.cos(i + 9 * W))
        return f(W, COUNTS[-1])

    return how


@pytest.mark.one_in(5)
@pytest.mark.parametrize("modes", ["".join(x) for n in (1, 2, 3) for x in product("fr", repeat=n)])
def test_every_mix_of_modes(modes):
    assert_alike(mixed(modes))


def _each(f, axes=(None, 0)):
    return jax.vmap(f, axes)


def _total(f, axes=(None, 0)):
    return lambda w, counts: jnp.sin(_each(f, axes)(w, counts)).sum()


WS = jnp.stack([W, -W, W.T])
MAPPED = dict(
    outside=lambda f: _each(jax.grad(f))(W, COUNTS),
    shared=lambda f: jax.grad(_total(f))(W, COUNTS),
    both=lambda f: jax.grad(_total(_total(f, 0)))(
        WS, jnp.stack([COUNTS, 0 * COUNTS, COUNTS[::-1]])
    ),
    own=lambda f: jax.grad(_total(f, 0))(WS, COUNTS),
    rows=lambda f: jax.jacrev(_each(f))(W, COUNTS),
    columns=lambda f: jax.jacfwd(_each(f))(W, COUNTS),
    hessian=lambda f: jax.hessian(_total(f))(W, COUNTS),
    twice=lambda f: jax.jacrev(jax.jacrev(_total(f)))(W, COUNTS),
    between=lambda f: jax.grad(_total(reverse(f, W.T)))(W, COUNTS),
    empty=lambda f: jax.grad(_total(f))(W, COUNTS[:0]),
)


@pytest.mark.one_in(5)
@pytest.mark.parametrize("how", MAPPED)
def test_lanes_of_different_lengths(how):
    assert_alike(MAPPED[how])


@jax.custom_vjp
def sine(x):
    return jnp.sin(x)


sine.defvjp(lambda x: (sine(x), x), lambda x, g: (g * jnp.cos(x),))


def with_a_custom_vjp(repeat, w, count):
    return network(repeat, w, count, sine if repeat is looped else jnp.sin)


def nested(repeat, w, count):
    inner = lambda x: repeat(lambda y: y + 0.1 * jnp.sin(y @ w), x, count // 20)
    return network(repeat, w, count // 10, inner)


def in_other_control_flow(repeat, w, count):
    loop = jax.checkpoint(lambda n: network(repeat, w, n))
    return lax.map(lambda n: lax.cond(n > 1, loop, lambda _: 0.0, n), COUNTS % (count + 1)).sum()


def in_lanes(repeat, w, count):
    return jax.vmap(partial(network, repeat, w))(COUNTS % (count + 1)).sum()


def complex_valued(repeat, w, count):
    return network(repeat, w + 0.3j * w.T, count, lambda z: z.conj() / (1 + abs(z) ** 2))


MODELS = [with_a_custom_vjp, nested, in_other_control_flow, in_lanes, complex_valued]


@pytest.mark.parametrize("model", MODELS)
def test_bodies_and_surroundings(model):
    assert_alike(gradient, model)


@pytest.mark.one_in(20)
@pytest.mark.parametrize("modes", ["rf", "rr", "f", "fr"])
@pytest.mark.parametrize("model", MODELS)
def test_bodies_and_surroundings_in_other_modes(model, modes):
    assert_alike(mixed(modes), model)


def test_chunks_on_a_mesh():
    mesh = jax.make_mesh((2,), ("x",))
    loss = lambda w, n: network(looped, w, n + (aj.uniform() > 2))
    grad = aj.grad_estimate(loss, num_samples=12, batch_size=6, mesh=mesh)
    truth = gradient(partial(network, masked))
    np.testing.assert_allclose(grad(W, KEY, COUNTS[-1]), truth, atol=1e-4 * abs(truth).max())


def test_double_precision():
    with jax.enable_x64():
        assert_alike(lambda f: jax.grad(f)(W.astype(float), COUNTS[-1]), rtol=1e-12)


def test_scores_and_costs():
    def loss(w):
        def step(_):
            aj.add_cost(aj.normal_reparam(w.sum(), 0.1))
            return aj.flip_reinforce(w.mean())

        lax.while_loop(lambda again: again, step, True)

    mean = lambda w: w.sum() / (1 - w.mean())
    assert_unbiased(loss, jnp.full(300, 0.3), mean, n=600, num_samples=8, resolution=0.2)


def _shares(w, count):
    """A step is not finite in a lane that has finished, or that never starts."""
    step = lambda s: (s[0] - 1, s[1] + aj.normal_reparam(X / s[0] / count, 1e-9) @ w)
    return lax.while_loop(lambda s: s[0] > 0, step, (count, X))[1].sum()


@pytest.mark.parametrize("inside", [False, True])
def test_an_idle_lane_adds_nothing(inside):
    counts = jnp.array([[0.0, 1.0, 2.0], [0.0, 0.0, 0.0]])
    total = lambda f: lambda w: jax.vmap(jax.vmap(partial(f, w)))(counts).sum()
    if inside:
        grad = aj.grad_estimate(total(_shares))(W, KEY)
    else:
        grad = jax.grad(total(lambda w, n: aj.estimate(_shares)(w, KEY, n)))(W)
    np.testing.assert_allclose(grad, jnp.outer(1.75 * X, jnp.ones(7)), rtol=1e-5)


def test_a_constant_that_is_also_shared_keeps_its_idle_lanes():
    def model(repeat, w, _):
        lane = lambda row, n: repeat(lambda x: jnp.sin(x @ w) + row, X, n)
        return jax.vmap(lane)(w, jnp.arange(7)).sum()

    assert_alike(gradient, model)


def test_a_loop_that_reads_a_matrix_and_does_not_move():
    def model(repeat, w, _):
        lane = lambda n: repeat(lambda x: jnp.sin(x @ lax.stop_gradient(w)), X, n)
        return (jax.vmap(lane)(COUNTS) @ w).sum()

    assert_alike(gradient, model)


def test_a_nan_stays_in_its_lane():
    mean = aj.estimate(partial(network, looped))
    total = lambda ws: jax.vmap(lambda w, n: mean(w, KEY, n))(ws, COUNTS).sum()
    clean, dirty = map(jax.jit(jax.grad(total)), (WS, WS.at[2, 1].set(jnp.nan)))
    assert jnp.isnan(dirty[2]).any()
    np.testing.assert_array_equal(dirty[:2], clean[:2])


def _scratch(loss, theta, samples):
    grad = jax.jit(aj.grad_estimate(loss, num_samples=samples))
    return grad.lower(theta, KEY).compile().memory_analysis().temp_size_in_bytes


def _until_heads(step, x):
    return lax.while_loop(lambda _: aj.flip_reinforce(0.999), step, x).sum()


def test_memory_is_some_states_for_each_sample_and_one_matrix_for_all():
    w, samples = jnp.eye(256), 64
    loss = lambda w: _until_heads(lambda x: jnp.tanh(x @ w), w[0])
    assert _scratch(loss, w, samples) < 4 * w.nbytes + 50 * samples * w[0].nbytes


def test_a_small_loop_keeps_no_checkpoints():
    assert _scratch(lambda t: _until_heads(lambda x: x * t, t), 0.5, 10_000) < 10_000 * 32 * 4


def test_the_gradient_of_a_swept_loop_may_be_part_of_another_loss():
    def rollout(w, loop):
        return loop(lambda x: jnp.tanh(w @ x), jnp.ones(12)).sum()

    def three_steps(f, x):
        return lax.while_loop(lambda s: s[0] < 3, lambda s: (s[0] + 1, f(s[1])), (0, x))[1]

    w, key = jax.random.normal(jax.random.key(0), (12, 12)) / 4, jax.random.key(1)
    inner = aj.grad_estimate(lambda w: rollout(w, three_steps))
    plain = jax.grad(lambda w: rollout(w, lambda f, x: f(f(f(x)))))
    found = aj.grad_estimate(lambda w: (inner(w, key) ** 2).sum())(w, key)
    np.testing.assert_allclose(found, jax.grad(lambda w: (plain(w) ** 2).sum())(w), atol=1e-3)


@pytest.mark.parametrize("size", [1, 4, 300], ids=["columns", "rows", "sweep"])
def test_an_unused_carry_may_have_no_derivative(size):
    def loss(w):
        def step(state):
            x = state[0] * w.mean()
            return x, jnp.linalg.norm(x - state[0])

        return looped(step, (1.0, 0.0), 3)[0]

    np.testing.assert_allclose(aj.grad_estimate(loss)(jnp.ones(size), KEY), 3 / size, rtol=1e-5)


def test_an_idle_lane_repeats_a_step_with_the_flags_of_that_step():
    def lane(w, n, x):
        def step(state):
            i, x, ok, total = state
            root = jnp.sqrt(jnp.where(ok, x, 1.0) * (1 + w**2)).sum()
            return i + 1, x + 2, x + 2 > 0, total + jnp.where(ok, root, 0)

        return lax.while_loop(lambda state: state[0] < n, step, (0, x, x > 0, 0.0))[-1]

    loss = lambda w: jax.vmap(lane, (None, 0, 0))(w, jnp.array([3, 1]), jnp.array([1.0, -1])).sum()
    w = jnp.linspace(0, 1, 300)
    truth = (1 + 3**0.5 + 5**0.5) * w / jnp.sqrt(1 + w**2)
    np.testing.assert_allclose(aj.grad_estimate(loss)(w, KEY), truth, rtol=1e-5)
