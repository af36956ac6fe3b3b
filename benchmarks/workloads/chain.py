"""Draws in a Python loop, which tracing unrolls.

The loss is the share of heads, squared; or the square of the last of some dependent normals.
"""

import jax
import jax.numpy as jnp
from jax import lax

import adev_jax as aj
from benchmarks.contender import jitted
from benchmarks.problems import CHAIN_THETA

NORMALS, SAMPLES = 25, 8192


def _ours(flip, n):
    loss = lambda p: (sum(1.0 * flip(p) for _ in range(n)) / n) ** 2
    return jitted(lambda key, p: aj.grad_estimate(loss)(p, key), CHAIN_THETA)


def ours(n):
    return _ours(aj.flip_reinforce, n)


def ours_enum(n):
    return _ours(aj.flip_enum, n)


def tuned(n):
    def surrogate(p, key):
        noise, total, log_q = jax.random.uniform(key, (n,)), 0.0, 0.0
        for i in range(n):
            heads = noise[i] < p
            total += 1.0 * heads
            log_q += jnp.log(jnp.where(heads, p, 1 - p))
        return lax.stop_gradient((total / n) ** 2) * log_q

    return jitted(lambda key, p: jax.grad(surrogate)(p, key), CHAIN_THETA)


def derived(n):
    """No AD at all: the loss times a sum of scores that were worked out on paper."""

    def grad(key, p):
        noise, total, score = jax.random.uniform(key, (n,)), 0.0, 0.0
        for i in range(n):
            total += 1.0 * (noise[i] < p)
            score += jnp.where(noise[i] < p, 1 / p, -1 / (1 - p))
        return (total / n) ** 2 * score

    return jitted(grad, CHAIN_THETA)


def normals_mean(t):
    powers = [t**i for i in range(NORMALS + 1)]
    return powers[-1] ** 2 + sum(x**2 for x in powers[:-1])


def our_normals():
    def loss(t):
        x = 1.0
        for _ in range(NORMALS):
            x = aj.sample(aj.Normal(t * x, 1.0))
        return x**2

    return jitted(lambda key, t: aj.grad_estimate(loss, num_samples=SAMPLES)(t, key), CHAIN_THETA)


def tuned_normals():
    def loss(t, key):
        x, noise = 1.0, jax.random.normal(key, (NORMALS, SAMPLES))
        for i in range(NORMALS):
            x = t * x + noise[i]
        return jnp.mean(x**2)

    return jitted(lambda key, t: jax.grad(loss)(t, key), CHAIN_THETA)
