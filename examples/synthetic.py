"""Training on synthetic data: a network learns to guess a Poisson rate from five counts.

It sees only a simulator's draws. The guess with the least squared error is the posterior mean,
which this model has in closed form.
"""

import jax
import jax.numpy as jnp
import optax

import adev_jax as aj
from examples.report import compare, plot

CONCENTRATION, RATE, COUNTS, HIDDEN = 3.0, 1.0, 5, 32


def simulator():
    rate = aj.sample(aj.Gamma(CONCENTRATION, RATE))
    return rate, aj.sample(aj.Poisson(jnp.full(COUNTS, rate)))


def guess(params, counts):
    return jnp.tanh(jnp.log1p(counts) @ params["w"] + params["b"]) @ params["v"]


def loss(params):
    rate, counts = simulator()
    return (guess(params, counts) - rate) ** 2


def main(steps=10_000):
    init_key, train_key, key = jax.random.split(jax.random.key(0), 3)
    w = 0.2 * jax.random.normal(init_key, (COUNTS, HIDDEN))
    params = {"w": w, "b": jnp.linspace(-2, 2, HIDDEN), "v": jnp.zeros(HIDDEN)}
    optimizer = optax.adam(optax.cosine_decay_schedule(0.02, steps))
    params = aj.minimize(loss, params, train_key, optimizer, steps=steps, num_samples=128).theta

    draw = aj.simulate(lambda _: simulator())
    rates, counts = jax.vmap(draw, (None, 0))(None, jax.random.split(key, 20_000))
    learned = guess(params, counts)
    posterior_mean = (CONCENTRATION + counts.sum(1)) / (RATE + COUNTS)

    def summary(guesses):
        examples = {f"guess for {counts[i].tolist()}": guesses[i] for i in range(3)}
        return {"mean squared error": jnp.mean((guesses - rates) ** 2), **examples}

    with plot("synthetic") as axes:
        axes.plot(posterior_mean[:2000], learned[:2000], ".", label="fresh simulations")
        axes.axline((0, 0), slope=1, color="black", linewidth=0.8, label="equality")
        axes.set(xlabel="exact posterior mean", ylabel="the network's guess")
    return compare(summary(learned), summary(posterior_mean), "posterior mean")


if __name__ == "__main__":
    main()
