"""The paper's coin."""

import jax
import jax.numpy as jnp

import adev_jax as aj
from benchmarks.contender import jitted, timed
from benchmarks.problems import COIN_SAMPLES, COIN_THETA


def loss(theta):
    return jnp.where(aj.flip_reinforce(theta), 0.0, -theta / 2)


def parts(heads, theta):
    """The loss, its direct derivative, and the score."""
    slope = jnp.where(heads, 0.0, -0.5)
    return slope * theta, slope, jnp.where(heads, 1 / theta, -1 / (1 - theta))


def others(x):
    """The mean of the other samples, along the first axis."""
    return (x.sum(0) - x) / (len(x) - 1)


def _with_baseline(heads, theta):
    value, slope, score = parts(heads, theta)
    return jnp.mean(slope + (value - others(value)) * score)


def ours():
    return jitted(
        lambda key, t: aj.grad_estimate(loss, num_samples=COIN_SAMPLES)(t, key), COIN_THETA
    )


def plain():
    def grad(key, theta):
        keys = jax.random.split(key, COIN_SAMPLES)
        return _with_baseline(jax.vmap(jax.random.bernoulli, (0, None))(keys, theta), theta)

    return jitted(grad, COIN_THETA)


def tuned():
    grad = lambda key, t: _with_baseline(jax.random.uniform(key, (COIN_SAMPLES,)) < t, t)
    return jitted(grad, COIN_THETA)


def _over_keys(grad):
    return jitted(jax.vmap(grad, (0, None)), COIN_THETA, summary=jnp.mean, keys=COIN_SAMPLES)


def ours_over_keys():
    return _over_keys(lambda key, theta: aj.grad_estimate(loss)(theta, key))


def plain_over_keys():
    def grad(key, theta):
        value, slope, score = parts(jax.random.bernoulli(key, theta), theta)
        return slope + value * score

    return _over_keys(grad)


def _in_a_python_loop(call, calls=1000):
    def run(keys):
        return [call(key).block_until_ready() for key in keys]

    loop = timed(
        lambda i: list(jax.random.split(jax.random.key(i), calls)),
        run,
        lambda x: sum(map(float, x)) / calls,
    )
    return lambda i: (lambda seconds, grad: (seconds / calls, grad))(*loop(i))


def ours_without_jit():
    return _in_a_python_loop(lambda key: aj.grad_estimate(loss)(COIN_THETA, key))


def ours_with_jit():
    grad = jax.jit(aj.grad_estimate(loss))
    return _in_a_python_loop(lambda key: grad(COIN_THETA, key))
