"""The gradient of a bootstrap filter's log evidence, in the step size of a Gaussian walk."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.stats import norm

import adev_jax as aj
from benchmarks.contender import jitted
from benchmarks.problems import FILTER_PARTICLES as N
from benchmarks.problems import FILTER_SCALE, observations


def loss(scale, ys, particles=N):
    propose = lambda t, x: aj.Normal(x, scale)
    advance = lambda t, x, new: (new, norm.logpdf(new, x, scale) + norm.logpdf(ys[t], new))
    return aj.smc_log_evidence(propose, advance, 0.0, num_steps=len(ys), num_particles=particles)


def ours():
    grad = lambda key, scale, ys: aj.grad_estimate(loss)(scale, key, ys)
    return jitted(grad, FILTER_SCALE, observations())


def _by_hand(noise, read, resample):
    def grad(key, scale, ys):
        def step(carry, given):
            (x, score, weights), (u, e), y = carry, read(given[0]), given[1]
            parents = resample(jnp.cumsum(weights), u)
            x, score = x[parents] + scale * e, score[parents] + (e**2 - 1) / scale
            return (x, score, jax.nn.softmax(norm.logpdf(y, x))), None

        start = jnp.zeros(N), jnp.zeros(N), jnp.full(N, 1 / N)
        _, score, weights = lax.scan(step, start, (noise(key, len(ys)), ys))[0]
        return weights @ score

    return jitted(grad, FILTER_SCALE, observations())


def plain():
    def read(key):
        keys = jax.random.split(key, N + 1)
        return jax.random.uniform(keys[0]), jax.vmap(jax.random.normal)(keys[1:])

    search = lambda ends, u: jnp.searchsorted(ends, (jnp.arange(N) + u) / N)
    return _by_hand(jax.random.split, read, search)


def tuned():
    def noise(key, steps):
        first, second = jax.random.split(key)
        return jax.random.uniform(first, (steps,)), jax.random.normal(second, (steps, N))

    def count(ends, u):
        children = jnp.ceil(N * ends[:-1] - u).astype(int)
        return jnp.zeros(N, int).at[children].add(1, mode="drop").cumsum()

    return _by_hand(noise, lambda given: given, count)
