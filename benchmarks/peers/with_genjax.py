"""GenJAX's `adev` module. It differentiates in forward mode and has no baselines."""

import jax
import jax.numpy as jnp
from genjax import seed
from genjax.adev import expectation, flip_enum, flip_reinforce
from jax import lax

from benchmarks import problems
from benchmarks.contender import jitted


def _mean(loss, theta, samples):
    one = seed(expectation(loss).grad_estimate)
    grad = lambda key, t: jax.vmap(one, (0, None))(jax.random.split(key, samples), t).mean()
    return jitted(grad, theta)


def _coin(theta):
    return jnp.where(flip_reinforce(theta), 0.0, -theta / 2)


def coin():
    return _mean(_coin, problems.COIN_THETA, problems.COIN_SAMPLES)


def coin_over_keys():
    grads = jax.vmap(seed(expectation(_coin).grad_estimate), (0, None))
    return jitted(grads, problems.COIN_THETA, summary=jnp.mean, keys=problems.COIN_SAMPLES)


def walk():
    def loss(scale):
        step = lambda x, _: (x + jnp.where(flip_reinforce(jnp.exp(-x / scale)), 1.0, -1.0), None)
        return lax.scan(step, 0.0, length=problems.WALK_STEPS)[0] ** 2

    return _mean(loss, problems.WALK_SCALE, problems.WALK_SAMPLES)


def _chain(flip, n):
    loss = lambda p: (sum(jnp.where(flip(p), 1.0, 0.0) for _ in range(n)) / n) ** 2
    return jitted(seed(expectation(loss).grad_estimate), problems.CHAIN_THETA)


def chain(n):
    return _chain(flip_reinforce, n)


def chain_enum(n):
    return _chain(flip_enum, n)
