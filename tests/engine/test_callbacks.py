"""Code outside JAX sees nothing of the engine's own `vmap` and `checkpoint`."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.experimental import io_callback

import adev_jax as aj
from tests.truth import KEY, assert_unbiased

SCALAR = jax.ShapeDtypeStruct((), jnp.float32)


def box(fn, x, **options):
    return jax.pure_callback(lambda x: np.float32(fn(np.asarray(x))), SCALAR, x, **options)


def positive_root(x):
    assert (x > 0).all()
    return np.sqrt(x)


def test_a_black_box_after_sample():
    loss = lambda t: box(lambda x: x > 0, aj.sample(aj.Normal(t, 1.0)))
    assert_unbiased(loss, 0.3, jax.scipy.stats.norm.cdf, n=500, num_samples=16)


def test_a_black_box_with_its_own_derivative():
    square = jax.custom_vjp(lambda x: box(np.square, x))
    square.defvjp(lambda x: (square(x), x), lambda x, ct: (ct * box(lambda x: 2 * x, x),))
    loss = lambda t: square(aj.sample(aj.Normal(t, 0.01)))
    np.testing.assert_allclose(aj.grad_estimate(loss, num_samples=8)(1.5, KEY), 3, atol=0.04)


@pytest.mark.parametrize("call", [jax.pure_callback, io_callback])
def test_chunks_call_a_black_box_once_for_each_sample(call):
    seen = []
    noted = lambda x: seen.append(x) or np.square(x)
    loss = lambda t: call(noted, SCALAR, aj.normal_reinforce(t, 1.0))
    jax.block_until_ready(aj.value_and_grad_estimate(loss, num_samples=12, batch_size=4)(0.5, KEY))
    assert len(seen) == 12


@pytest.mark.parametrize("strategy", [aj.enum, aj.weak, aj.sample])
@pytest.mark.parametrize(
    "root",
    [
        lambda x: box(positive_root, x),
        lambda x: jax.pure_callback(positive_root, SCALAR, x, vmap_method="expand_dims"),
        lambda x: jnp.sqrt(eqx.error_if(x, x < 0, "negative")),
    ],
)
@pytest.mark.one_in(4)
def test_a_branch_that_is_not_taken_makes_no_call(strategy, root):
    def loss(p):
        heads = strategy(aj.Bernoulli(p))
        return lax.cond(heads, root, lambda x: x, jnp.where(heads, 4.0, -1.0))

    assert_unbiased(loss, 0.3, lambda p: 3 * p - 1, n=400, resolution=1.5, num_samples=8)
    assert aj.estimate(loss, num_samples=3)(0.0, KEY) == -1


def test_a_loop_that_has_ended_makes_no_call():
    def loss(t):
        step = lambda s: (s[0] - 1, t * eqx.error_if(s[1], s[0] <= 0, "ended"))
        return lax.while_loop(lambda s: s[0] > 0, step, (aj.sample(aj.Poisson(t)), 1.0))[1]

    assert_unbiased(loss, 0.8, lambda t: jnp.exp(t * (t - 1)), n=4_000, num_samples=4)


def test_a_check_that_fails_in_a_real_run_still_raises():
    def loss(p):
        heads = aj.flip_enum(p)
        return lax.cond(heads, lambda: eqx.error_if(p, heads, "heads"), lambda: 0.0)

    with pytest.raises(Exception, match="heads"):
        jax.block_until_ready(aj.grad_estimate(loss)(0.5, KEY))


def test_a_chain_shows_a_black_box_no_state_that_it_cannot_reach():
    def loss(p):
        def step(count, i):
            return count + aj.sample(aj.Bernoulli(p)), box(positive_root, 1.0 + i - count) ** 2

        return lax.scan(step, 0, jnp.arange(8))[1].sum()

    assert_unbiased(loss, 0.4, lambda p: 8 + 28 * (1 - p), n=200, resolution=0.3, num_samples=4)


@pytest.mark.parametrize("ordered", [False, True])
def test_an_effect_that_cannot_be_mapped_is_refused(ordered):
    def loss(t):
        x = aj.normal_reinforce(t, 1.0)
        noted = lambda: io_callback(np.square, SCALAR, x, ordered=ordered)
        return noted() if ordered else lax.cond(x > 0, noted, lambda: x)

    with pytest.raises(aj.UnsupportedError, match=r"(?s)pure_callback.*io_callback\(np.square"):
        aj.grad_estimate(loss, num_samples=4)(0.5, KEY)
