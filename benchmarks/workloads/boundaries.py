"""What the hand-written estimators of thresholds share."""

import jax
from jax import lax

BESIDE = 1e-4


def picked(weights, count, key):
    """`count` steps and their shares of the weight, or with no `count` all of them."""
    steps = lax.broadcasted_iota(int, (count or len(weights), *weights.shape[1:]), 0)
    if count is None:
        return steps, weights
    ends = lax.scan(lambda end, x: (end + x,) * 2, 0 * weights[0], weights)[1]
    points = (steps + jax.random.uniform(key, weights.shape[1:])) / count * ends[-1]
    return (ends[:-1, None] < points).sum(0), ends[-1] / count


def plain(model, theta, key, count):
    """One sample: `jax.grad` of the simulator, and a run on each side of each picked root."""
    key, own = jax.random.split(key)
    noise = model.noise(key, 1)[:, 0]
    roots = model.run(theta, noise)[1]
    steps, shares = picked(model.density(roots), count, own)
    beside = lambda i, side: model.run(theta, noise.at[i].set(roots[i] + side * BESIDE))[0]
    changes = jax.vmap(lambda i: beside(i, -1) - beside(i, 1))(steps)

    def surrogate(theta):
        loss, roots = model.run(theta, noise)
        return loss + (shares * changes * roots[steps]).sum()

    return jax.grad(surrogate)(theta)
