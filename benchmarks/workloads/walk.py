"""A random walk that steps up with probability `exp(-x / scale)`. The loss is its end, squared."""

import jax
import jax.numpy as jnp
from jax import lax

import adev_jax as aj
from benchmarks.contender import jitted
from benchmarks.problems import WALK_SAMPLES, WALK_SCALE, WALK_STEPS
from benchmarks.workloads.coin import others


def loss(scale, strategy, steps=WALK_STEPS):
    def step(x, _):
        return x + jnp.where(strategy(aj.Bernoulli(jnp.exp(-x / scale))), 1.0, -1.0), None

    return lax.scan(step, 0.0, length=steps)[0] ** 2


def ours(strategy=aj.reinforce):
    grad = aj.grad_estimate(loss, num_samples=WALK_SAMPLES)
    return jitted(lambda key, scale: grad(scale, key, strategy), WALK_SCALE)


def ours_weak(alternatives):
    return ours(lambda d: aj.weak(d, alternatives))


def _step(scale, carry, uniform):
    x, score = carry
    p = jnp.exp(-x / scale)
    up = uniform < p
    return (
        x + jnp.where(up, 1.0, -1.0),
        score + x / scale**2 * jnp.where(up, 1, -p / (1 - p)),
    ), None


def _combined(x, score, baseline=True):
    return jnp.mean((x**2 - others(x**2) if baseline else x**2) * score)


def plain():
    def one(key, scale):
        step = lambda carry, key: _step(scale, carry, jax.random.uniform(key))
        return lax.scan(step, (0.0, 0.0), jax.random.split(key, WALK_STEPS))[0]

    def grad(key, scale):
        return _combined(*jax.vmap(one, (0, None))(jax.random.split(key, WALK_SAMPLES), scale))

    return jitted(grad, WALK_SCALE)


def tuned(baseline=True):
    def grad(key, scale):
        noise, zeros = jax.random.uniform(key, (WALK_STEPS, WALK_SAMPLES)), jnp.zeros(WALK_SAMPLES)
        x, score = lax.scan(lambda *args: _step(scale, *args), (zeros, zeros), noise)[0]
        return _combined(x, score, baseline)

    return jitted(grad, WALK_SCALE)
