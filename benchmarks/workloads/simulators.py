"""Simulators that differ in kind. Each takes the function that makes its draws."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import adev_jax as aj

_RANDOM = np.random.default_rng(0)
CONTACTS = _RANDOM.integers(1000, size=(1000, 10))
EDGES = np.triu(_RANDOM.random((60, 60)) < 0.15, 1).astype(np.float32)


def life(p, draw):
    """Live cells after 10 steps of the stochastic Game of Life of StochasticAD.jl's tutorial."""

    def step(alive, _):
        wide = jnp.pad(alive.astype(int), 1)
        n = wide[2:, 1:-1] + wide[:-2, 1:-1] + wide[1:-1, 2:] + wide[1:-1, :-2]
        should = jnp.where(alive, (n < 2) | (n > 3), n == 3)
        return alive ^ aj.sample(aj.Bernoulli(jnp.where(should, 0.9, 0.1))), None

    return 1.0 * lax.scan(step, draw(aj.Bernoulli(jnp.full((25, 25), p))), length=10)[0].sum()


def _chances(rates, infected):
    return -jnp.expm1(-rates[0] * infected[CONTACTS].sum(1)), jnp.full(1000, rates[1])


def epidemic(rates, draw):
    """How many of 1,000 agents are ever infected, in 50 steps."""

    def step(state, _):
        susceptible, infected = state
        catching, healing = _chances(rates, infected)
        caught = susceptible & draw(aj.Bernoulli(catching))
        healed = infected & draw(aj.Bernoulli(healing))
        return (susceptible & ~caught, (infected | caught) & ~healed), None

    first = jnp.arange(1000) < 10
    return 1.0 * (~lax.scan(step, (~first, first), length=50)[0][0]).sum()


def epidemic_by_hand(rates, key, samples=4):
    """The score of the draws that count, with the other samples as its baseline."""

    def one(rates, key):
        def step(state, noise):
            susceptible, infected = state
            chances, counts = jnp.stack(_chances(rates, infected)), jnp.stack(state)
            caught, healed = happens = counts & (noise < chances)
            score = jnp.log(jnp.where(counts, jnp.where(happens, chances, 1 - chances), 1)).sum()
            return (susceptible & ~caught, (infected | caught) & ~healed), score

        first = jnp.arange(1000) < 10
        last, scores = lax.scan(step, (~first, first), jax.random.uniform(key, (50, 2, 1000)))
        return scores.sum(), 1.0 * (~last[0]).sum()

    scores, values = jax.vmap(jax.grad(one, has_aux=True), (None, 0))(
        rates, jax.random.split(key, samples)
    )
    return (values - values.mean()) @ scores / (samples - 1)


def inventory(levels, draw):
    """The mean cost of an (s, S) policy over 50 periods."""

    def period(stock, _):
        left = stock - draw(aj.Exponential(0.1))
        return jnp.where(left < levels[0], levels[1], left), stock + 30 * (left < levels[0])

    return lax.scan(period, levels[1], length=50)[1].mean()


def births_and_deaths(rates, draw):
    """The population at time one, by Gillespie's method."""

    def event(state, _):
        time, n = state
        total = rates[0] + rates[1] * n
        time += aj.sample(aj.Exponential(total))
        return (time, n + (time < 1) * jnp.where(draw(aj.Bernoulli(rates[0] / total)), 1, -1)), None

    return 1.0 * lax.scan(event, (0.0, 0), length=40)[0][1]


def cut(logits, draw):
    """The size of a random cut of a graph with 60 nodes."""
    side = 1.0 * draw(aj.Bernoulli(logits=logits))
    return side @ (EDGES + EDGES.T) @ (1 - side)
