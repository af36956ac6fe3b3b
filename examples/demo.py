"""The paper's coin, a simulator in plain `jax.random`, and a VAE with discrete latents."""

import jax
import jax.numpy as jnp

import adev_jax as aj
from examples import bakery, vae
from examples.report import plot


def loss(theta):
    """The mean is (theta**2 - theta) / 2, which is least at 0.5."""
    heads = aj.flip_reinforce(theta)
    return jnp.where(heads, 0.0, -theta / 2)


def plain_loss(theta, key):
    """The same in plain JAX, whose gradient misses the effect of `theta` on the coin."""
    heads = jax.random.bernoulli(key, theta)
    return jnp.where(heads, 0.0, -theta / 2)


def descend(grad, steps=2000):
    """The path of stochastic gradient descent from 0.2, with `theta` kept a probability."""

    def step(theta, inputs):
        key, rate = inputs
        return jnp.clip(theta - rate * grad(theta, key), 0.001, 0.999), theta

    keys, rates = jax.random.split(jax.random.key(0), steps), 2 / (50 + jnp.arange(steps))
    return jax.lax.scan(step, 0.2, (keys, rates))[1]


def coin():
    paths = {
        "aj.grad_estimate": descend(aj.grad_estimate(loss)),
        "jax.grad": descend(jax.grad(plain_loss)),
    }
    with plot("coin") as axes:
        axes.axhline(0.5, color="black", linestyle="--", label="the optimum")
        for name, path in paths.items():
            print(f"{name:>16} ends at theta = {path[-1]:.2f}")
            axes.plot(path, label=name)
        axes.set(xlabel="step", ylabel="theta", ylim=(0, 1))
    return {name: path[-1] for name, path in paths.items()}


def main(steps=4000):
    print("1. A coin of bias theta costs -theta / 2 on tails. The best theta is 0.5.\n")
    ends = coin()
    print("\n2. The best price for a bakery, through a simulator in plain jax.random.\n")
    prices = bakery.main()
    print("\n3. A VAE with 200 Bernoulli latents, on 4,000 MNIST digits, with 1,000 held out.\n")
    return ends, prices, vae.main(steps)


if __name__ == "__main__":
    main()
