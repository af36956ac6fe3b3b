"""Sums over many runs keep their digits. The truth is a count, made in float64 from the aux."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import stats

import adev_jax as aj
from adev_jax.engine.summing import blocks
from tests.truth import KEY, assert_mean, rows

PRIME, TABLE = 1_000_003, jnp.array([1.0, 2.0])
HALVES = pytest.mark.parametrize("dtype", [jnp.bfloat16, jnp.float16])


def index(shape=()):
    return aj.flip_reinforce(jnp.full(shape, 0.1)).astype(int)


def lookup(t, read=lambda t, i: t[i], shape=()):
    i = index(shape)
    return 0.7 * read(t, i).mean(), i


def in_a_scan(t):
    costs, i = lax.scan(lambda *_: (None, lookup(t)), None, length=500)[1]
    return costs.mean(), i


def in_a_while_loop(t):
    i = index()
    step = lambda s: (s[0] + 1, s[1] + 0.7 * t[i])
    return lax.while_loop(lambda s: s[0] < 1, step, (0, 0.0))[1], i


def assert_counted(loss, theta=TABLE, rtol=2e-4, **options):
    (value, i), grad = aj.value_and_grad_estimate(loss, has_aux=True, **options)(theta, KEY)
    assert len(i) == options["num_samples"] and grad.dtype == theta.dtype
    ones = np.asarray(i, np.float64).mean()
    np.testing.assert_allclose(np.float64(grad[:2]), [0.7 - 0.7 * ones, 0.7 * ones], rtol)
    np.testing.assert_allclose(np.float64(value), 0.7 + 0.7 * ones, rtol)
    assert abs(ones - 0.1) < 5 * 0.3 / np.sqrt(i.size)


@pytest.mark.parametrize(
    ("loss", "samples"),
    [
        (lookup, PRIME),
        (lambda t: lookup(t, lambda t, i: t @ jax.nn.one_hot(i, 2)), PRIME),
        (lambda t: lookup(t, shape=(500,)), 2003),
        (in_a_scan, 2003),
        (in_a_while_loop, PRIME),
    ],
    ids=["gather", "product", "elements", "steps", "while"],
)
def test_many_samples_do_not_drift(loss, samples):
    assert_counted(loss, num_samples=samples)


@pytest.mark.parametrize(("samples", "size"), [(PRIME, 1000), (PRIME, 400_000), (200_003, 2)])
def test_chunks_do_not_drift(samples, size):
    assert_counted(lookup, num_samples=samples, batch_size=size)


@pytest.mark.parametrize("noise", ["iid", "sobol"])
def test_devices_do_not_drift(noise):
    assert_counted(lookup, num_samples=PRIME, mesh=jax.make_mesh((2,), ("x",)), noise=noise)


def test_the_sweep_of_a_loop_does_not_drift():
    def loss(t):
        i = index((100,))
        step = lambda s: (s[0] + 1, s[1] + 0.07 * t[i].mean())
        return lax.while_loop(lambda s: s[0] < 10, step, (0, 0.0))[1], i

    assert_counted(loss, jnp.zeros(300).at[:2].set(TABLE), num_samples=5003)


def test_a_large_table_is_not_copied_for_every_block():
    theta = jnp.zeros(10**7).at[:2].set(TABLE)
    grad = jax.jit(aj.grad_estimate(lookup, num_samples=4 * PRIME, has_aux=True))
    assert grad.lower(theta, KEY).compile().memory_analysis().temp_size_in_bytes < 10 * theta.nbytes
    assert_counted(lookup, theta[: 10**6], rtol=1e-3, num_samples=PRIME)


def test_blocks_keep_the_noise_of_each_sample(monkeypatch):
    draws = lambda: aj.estimate(lambda t: lookup(t), num_samples=50_021, has_aux=True)(TABLE, KEY)
    blocked = draws()[1]
    monkeypatch.setattr(blocks, "_MEMORY", 5)
    in_turn = draws()[1]
    monkeypatch.setattr(blocks, "_HARMLESS", 10**9)
    np.testing.assert_array_equal([blocked, in_turn], [draws()[1]] * 2)


@HALVES
@pytest.mark.parametrize(
    "options",
    [{"num_samples": 1000}, {"num_samples": PRIME}, {"num_samples": 20_011, "batch_size": 4}],
    ids=str,
)
@pytest.mark.parametrize(
    "read", [lambda t, i: t[i], lambda t, i: jnp.where(i, t[1], t[0])], ids=["gather", "where"]
)
@pytest.mark.one_in(3)
def test_half_precision_is_summed_in_float32(dtype, options, read):
    rtol = 1.5 * float(jnp.finfo(dtype).eps)
    assert_counted(lambda t: lookup(t, read), TABLE.astype(dtype), rtol, **options)


@HALVES
def test_half_precision_inside_the_program(dtype):
    loss = lambda t: lookup(t.astype(dtype), lambda t, i: t @ jax.nn.one_hot(i, 2, dtype=dtype))
    assert_counted(loss, rtol=1.5 * float(jnp.finfo(dtype).eps), num_samples=PRIME)


def test_many_paths_do_not_drift():
    def loss(t):
        return 0.7 * t[(aj.flip_enum(jnp.full(19, 0.5)).sum() > 12).astype(int)]

    rare = stats.binom.sf(12, 19, 0.5)
    grad = aj.grad_estimate(loss)(TABLE, KEY)
    np.testing.assert_allclose(grad, [0.7 - 0.7 * rare, 0.7 * rare], 2e-4)


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
@pytest.mark.one_in(3)
def test_second_derivatives_of_blocks(outer, inner):
    def loss(t):
        i = index()
        return t[i] ** 3, i

    f = aj.estimate(loss, num_samples=100_003, batch_size=40_000, has_aux=True)
    hessian, i = outer(inner(f, has_aux=True), has_aux=True)(TABLE, KEY)
    ones = np.asarray(i, np.float64).mean()
    np.testing.assert_allclose(hessian, np.diag([6 - 6 * ones, 12 * ones]), 2e-4)


@pytest.mark.parametrize("noise", ["iid", "sobol"])
def test_the_runs_of_a_block_are_baselines_without_bias(monkeypatch, noise):
    for name in "_HARMLESS", "_BLOCK", "_DEAR_BLOCK", "_FEW":
        monkeypatch.setattr(blocks, name, 0)
    monkeypatch.setattr(blocks, "_FEWEST", 3)
    loss = lambda t: 100 + t[aj.flip_reinforce(t[0] / 4).astype(int)]
    grad = aj.grad_estimate(loss, num_samples=7, noise=noise)
    assert_mean(rows(lambda key: grad(TABLE, key), 20_000), [1.0, 0.25], resolution=0.02)


def test_many_replicas_do_not_drift():
    loss = lambda t: 0.7 * t[aj.leave_one_out(PRIME, aj.Bernoulli(0.1)).astype(int)]
    np.testing.assert_allclose(aj.grad_estimate(loss)(TABLE, KEY), [0.63, 0.07], atol=1e-3)


@HALVES
def test_a_half_precision_loss_that_no_draw_reaches(dtype):
    grad = aj.grad_estimate(lambda t: 3 * t, num_samples=70_001)
    assert float(grad(dtype(1), KEY)) == pytest.approx(3, rel=float(jnp.finfo(dtype).eps))


def test_float16_that_is_widened_in_a_loop_does_not_overflow():
    def loss(t):
        costs, i = lax.scan(lambda *_: (None, lookup(t.astype(float))), None, length=2)[1]
        return costs.mean(), i

    assert_counted(loss, TABLE.astype(jnp.float16), 2e-3, num_samples=PRIME)
