"""A simulator in plain `jax.random`: the best price for a bakery, beside the exact answer.

A higher price brings fewer visitors, and fewer of those buy. `jax.grad` sees neither effect.
"""

import jax
import jax.numpy as jnp
import optax
from jax.scipy.stats import norm, poisson

import adev_jax as aj
from examples.report import compare, plot

LOAVES, MOST_VISITORS, START = 12, 100, 1.5


def simulator(price, key):
    """A day's loss. Nothing in it knows of `adev_jax`."""
    coming, paying = jax.random.split(key)
    visitors = jax.random.poisson(coming, 40 / price)
    willing = jax.random.normal(paying, (MOST_VISITORS,)) + 4 > price
    buyers = (jnp.arange(MOST_VISITORS) < visitors) & willing
    return -price * jnp.minimum(buyers.sum(), LOAVES)


def exact_takings(price):
    """The buyers are a thinned Poisson count."""
    counts = jnp.arange(LOAVES)
    chances = poisson.pmf(counts, 40 / price * norm.cdf(4 - price))
    return price * (LOAVES - chances @ (LOAVES - counts))


def descend(grad, steps):
    """The prices on the way."""
    optimizer = optax.adam(optax.cosine_decay_schedule(0.04, steps))

    def step(carry, key):
        price, state = carry
        change, state = optimizer.update(grad(price, key), state)
        return (price + change, state), price

    keys = jax.random.split(jax.random.key(0), steps)
    return jax.lax.scan(step, (START, optimizer.init(START)), keys)[1]


def main(steps=200):
    loss = lambda price: simulator(price, aj.random_key())
    paths = {
        "aj.grad_estimate": descend(aj.grad_estimate(loss, num_samples=100), steps),
        "jax.grad": descend(jax.grad(simulator), steps),
    }
    prices = jnp.linspace(1.2, 5.5, 4301)
    takings = jax.vmap(exact_takings)(prices)
    best, found = prices[takings.argmax()], paths["aj.grad_estimate"][-1]

    with plot("bakery", 2) as (left, right):
        left.axhline(best, color="black", linestyle="--", label="the best price")
        right.plot(prices, takings, color="black", label="exact")
        for name, path in paths.items():
            print(f"{name:>16} ends at a price of {path[-1]:.2f}")
            left.plot(path, label=name)
            right.plot(path[-1], exact_takings(path[-1]), "o", markersize=9, label=f"{name} ends")
        left.set(xlabel="step", ylabel="price")
        right.set(xlabel="price", ylabel="mean takings")
    both = ({"price": x, "takings": exact_takings(x)} for x in (found, best))
    return compare(*both, "exact")


if __name__ == "__main__":
    main()
