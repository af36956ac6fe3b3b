"""A linear policy that pushes a leaky state left or right for 200 steps, to hold it near one."""

import jax
import jax.numpy as jnp
from jax import lax

import adev_jax as aj
from benchmarks.workloads.coin import others

STEPS, SAMPLES, DISCOUNT = 200, 16, 0.99
THETA = -0.3, 0.2


def move(x, right):
    """The next state, and its cost."""
    x = 0.9 * x + jnp.where(right, 0.5, -0.5)
    return x, (x - 1) ** 2


def loss(theta, strategy=aj.reinforce, steps=STEPS):
    step = lambda x, _: move(x, strategy(aj.Bernoulli(logits=theta[0] * x + theta[1])))
    return lax.scan(step, 0.0, length=steps)[1] @ DISCOUNT ** jnp.arange(steps)


def by_hand(key, theta):
    """Each score times the costs still to come, less their mean over the other samples."""

    def step(x, uniform):
        p = jax.nn.sigmoid(theta[0] * x + theta[1])
        new, cost = move(x, uniform < p)
        return new, (cost, ((uniform < p) - p) * jnp.stack([x, jnp.ones_like(x)]))

    costs, scores = lax.scan(step, jnp.zeros(SAMPLES), jax.random.uniform(key, (STEPS, SAMPLES)))[1]
    to_go = lax.cumsum(costs * DISCOUNT ** jnp.arange(STEPS)[:, None], reverse=True)
    return jnp.einsum("tin,nt->i", scores, to_go.T - others(to_go.T)) / SAMPLES
