"""Bayesian optimisation: the point most likely to beat the best so far, beside the closed form."""

import jax
import jax.numpy as jnp
import optax
from jax.scipy.stats import norm

import adev_jax as aj
from examples.report import compare, plot

SEEN_X = jnp.array([-2.0, -1.0, 0.0, 1.6, 2.5])
SEEN_Y = jnp.array([-0.6, 0.1, 0.8, 0.6, -0.4])
TARGET = SEEN_Y.max() + 0.2


def belief(x):
    """The mean and the standard deviation of a Gaussian process at `x`, given what was seen."""
    kernel = lambda a, b: jnp.exp(-((a - b) ** 2))
    covariance = kernel(x, SEEN_X)
    gram = kernel(SEEN_X[:, None], SEEN_X) + 1e-3 * jnp.eye(len(SEEN_X))
    weights = jnp.linalg.solve(gram, covariance)
    return weights @ SEEN_Y, jnp.sqrt(1 - weights @ covariance)


def loss(x):
    """Minus one if a value drawn from the belief is an improvement, and otherwise zero."""
    return jnp.where(aj.sample(aj.Normal(*belief(x))) > TARGET, -1.0, 0.0)


def probability(x):
    return norm.sf(TARGET, *belief(x))


def main(steps=1000):
    train_key, key = jax.random.split(jax.random.key(0))
    optimizer = optax.adam(optax.cosine_decay_schedule(0.02, steps))
    x = aj.minimize(loss, 1.3, train_key, optimizer, steps=steps, num_samples=256).theta
    estimated = aj.value_and_grad_estimate(loss, num_samples=100_000)

    grid = jnp.linspace(-1.0, 2.5, 3501)
    curves = jax.vmap(jax.value_and_grad(probability))(grid)
    points = jax.vmap(estimated, (0, None))(grid[::70], key)
    with plot("improvement", panels=2) as panels:
        names = "probability of improvement", "its derivative"
        for axes, curve, dots, name in zip(panels, curves, points, names, strict=True):
            axes.plot(grid, curve, label="closed form")
            axes.plot(grid[::70], -dots, ".", label="adev_jax")
            axes.axvline(x, color="black", linestyle="--", label="the point found")
            axes.set(xlabel="x", ylabel=name)
    found = {"next point": x, "probability": -estimated(x, key)[0]}
    truth = {"next point": grid[curves[0].argmax()], "probability": curves[0].max()}
    return compare(found, truth, "closed form")


if __name__ == "__main__":
    main()
