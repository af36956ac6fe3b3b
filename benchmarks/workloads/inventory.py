"""An (s, S) inventory over 50 periods, which pays for its stock and for each order."""

import jax
import jax.numpy as jnp
from jax import lax

import adev_jax as aj
from benchmarks.workloads.boundaries import picked
from examples.inventory import DEMAND, ORDERING, PERIODS, mean_over_cycles

THETA = 10.0, 40.0


def _period(theta, stock, demand):
    left = stock - demand
    return jnp.where(left < theta[0], theta[1], left), stock + ORDERING * (left < theta[0])


def loss(theta):
    period = lambda stock, _: _period(theta, stock, aj.sample(aj.Exponential(1 / DEMAND)))
    return lax.scan(period, theta[1], length=PERIODS)[1].mean()


def exact(theta):
    span = theta[1] - theta[0]
    return mean_over_cycles(span, lambda j, m: theta[1] - span * j / (m + 1) + ORDERING * (j == m))


def noise(key, samples):
    return DEMAND * jax.random.exponential(key, (PERIODS, samples))


def run(theta, demands):
    """The loss of one sample, and the demand at which each period would order."""

    def period(stock, demand):
        left, cost = _period(theta, stock, demand)
        return left, (cost, stock - theta[0])

    costs, roots = lax.scan(period, theta[1], demands)[1]
    return costs.mean(), roots


def density(demand):
    return jnp.exp(-demand / DEMAND) / DEMAND


def simulated(theta, demands):
    """The loss of each sample."""

    def period(carry, demand):
        stock, cost = _period(theta, carry[0], demand)
        return (stock, carry[1] + cost), None

    zeros = jnp.zeros(demands.shape[1])
    return lax.scan(period, (theta[1] + zeros, zeros), demands)[0][1] / PERIODS


def tuned(theta, demands, key, count):
    """Every stock moves with S alone, so each boundary moves along (1, -1)."""
    (s, big_s), samples = theta, demands.shape[1]
    forward = lambda stock, demand: (_period(theta, stock, demand)[0], stock)
    stocks = lax.scan(forward, jnp.full(samples, big_s), demands)[1]
    steps, shares = picked(density(stocks - s), count, key)

    def rerun(carry, given):
        (ordered, kept, change), (step, demand) = carry, given
        (ordered, paid), (kept, saved) = (_period(theta, x, demand) for x in (ordered, kept))
        now = step == steps
        change += jnp.where(now, ORDERING, paid - saved)
        return (jnp.where(now, big_s, ordered), jnp.where(now, s, kept), change), None

    full = jnp.full(steps.shape, big_s)
    change = lax.scan(rerun, (full, full, 0 * full), (jnp.arange(PERIODS), demands))[0][2]
    term = (shares * change).sum(0).mean() / PERIODS
    return jnp.array([term, 1 - term])
