"""A gradient in one scalar is taken in forward mode only where that gives the same."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import adev_jax as aj
from tests.truth import KEY


def walk(t, chance=jax.nn.sigmoid):
    step = lambda x, _: (x + aj.flip_reinforce(chance(t - x)), None)
    return t * lax.scan(step, 0, length=9)[0]


def test_a_scored_loop_is_run_once_and_agrees_with_reverse_mode():
    grad, value = (f(walk, num_samples=4) for f in (aj.grad_estimate, aj.estimate))
    assert "reverse=True" not in str(jax.make_jaxpr(grad)(0.3, KEY))
    np.testing.assert_allclose(grad(0.3, KEY), jax.grad(value)(0.3, KEY), rtol=1e-5)


def test_a_custom_vjp_keeps_reverse_mode():
    chance = jax.custom_vjp(lambda x: jax.nn.sigmoid(x))
    chance.defvjp(lambda x: (p := jax.nn.sigmoid(x), p), lambda p, ct: (ct * p * (1 - p),))
    grads = (aj.grad_estimate(walk)(0.3, KEY, *x) for x in ([], [chance]))
    np.testing.assert_allclose(*grads, rtol=1e-5)


def test_so_does_a_carry_that_moves():
    step = lambda t: lambda x, _: (jnp.sqrt(x) + t * (1 + aj.flip_reinforce(0.5)), None)
    assert jnp.isfinite(aj.grad_estimate(lambda t: lax.scan(step(t), 0.0, length=3)[0])(0.3, KEY))


def test_and_a_choice_before_a_root():
    step = lambda t: lambda _, on: (None, aj.flip_reinforce(0.5) + jnp.sqrt(jnp.where(on, t, 0)))
    loss = lambda t: lax.scan(step(t), None, jnp.array([True, False]))[1].sum()
    assert aj.grad_estimate(loss)(0.25, KEY) == 1
