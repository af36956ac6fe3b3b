"""An up-and-out call on 16 dates, in the spot, the volatility and the barrier."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.stats import norm

import adev_jax as aj
from benchmarks.workloads.boundaries import picked
from benchmarks.workloads.coin import others
from examples.greeks import DATES, MARKET, STRIKE, up_and_out

THETA = 1.0, 0.2, 1.3
"""The spot and the barrier are in strikes."""
RATE = MARKET["rate"]


def _moves(theta):
    """The mean and the standard deviation of one date's log return."""
    return (RATE - theta[1] ** 2 / 2) / DATES, theta[1] / DATES**0.5


def loss(theta):
    def date(state, _):
        drift, width = _moves(theta)
        price = state[0] * jnp.exp(drift + width * aj.sample(aj.Normal(0.0, 1.0)))
        return (price, state[1] & (price < STRIKE * theta[2])), None

    price, alive = lax.scan(date, (STRIKE * theta[0], True), length=DATES)[0]
    return alive * jnp.maximum(price - STRIKE, 0)


def exact(theta):
    market = MARKET | {"spot": STRIKE * theta[0], "volatility": theta[1]}
    return jnp.exp(RATE) * up_and_out(market, STRIKE * theta[2])


def noise(key, samples):
    return jax.random.normal(key, (DATES, samples))


def run(theta, z):
    """The loss of one sample, and the draw at which each date would knock it out."""

    def date(state, z):
        (drift, width), barrier = _moves(theta), STRIKE * theta[2]
        price = state[0] * jnp.exp(drift + width * z)
        return (price, state[1] & (price < barrier)), (jnp.log(barrier / state[0]) - drift) / width

    (price, alive), roots = lax.scan(date, (STRIKE * theta[0], True), z)
    return alive * jnp.maximum(price - STRIKE, 0), roots


density = norm.pdf


def _heights(theta, z):
    """The log of the price over the barrier, after each date."""
    (drift, width), start = _moves(theta), jnp.log(theta[0] / theta[2])
    return lax.scan(lambda x, z: (x + drift + width * z,) * 2, jnp.full(z.shape[1], start), z)[1]


def _call(theta, height):
    return STRIKE * jnp.maximum(theta[2] * jnp.exp(height) - 1, 0)


def simulated(theta, z):
    """The loss of each sample."""
    heights = _heights(theta, z)
    return (heights.max(0) < 0) * _call(theta, heights[-1])


def _slopes(theta, height, date):
    """The derivatives of a height in theta, on fixed noise."""
    sigma, start = theta[1], jnp.log(theta[0] / theta[2])
    by_volatility = (height - start - date * _moves(theta)[0]) / sigma - sigma * date / DATES
    return 1 / theta[0], by_volatility, -1 / theta[2]


def tuned(theta, z, key, count):
    """A path that is knocked out pays nothing, so each boundary takes one rerun, in log space."""
    (drift, width), heights = _moves(theta), _heights(theta, z)

    def weigh(state, height):
        before, alive = state
        return (height, alive & (height < 0)), alive * norm.pdf(before + drift, 0, width)

    start = jnp.full(z.shape[1], jnp.log(theta[0] / theta[2]))
    (last, alive), weights = lax.scan(weigh, (start, start < jnp.inf), heights)
    dates, shares = picked(weights, count, key)

    def rerun(state, given):
        after, height = given[0] > dates, state[0] + drift + width * given[1]
        return (jnp.where(after, height, 0), state[1] & ~(after & (height >= 0))), None

    at_it = jnp.zeros(dates.shape), jnp.ones(dates.shape, bool)
    end, survives = lax.scan(rerun, at_it, (jnp.arange(DATES), z))[0]
    lost = shares * survives * _call(theta, end)
    terms = [-(lost * slope).sum(0) for slope in _slopes(theta, 0.0, dates + 1)]
    paid = _call(theta, last)
    along = jnp.where(alive & (paid > 0), paid + STRIKE, 0)
    pathwise = [along * slope for slope in _slopes(theta, last, DATES)[:2]] + [0]
    return jnp.array([jnp.mean(a + b) for a, b in zip(terms, pathwise, strict=True)])


def held(theta, z):
    """The heights are scored, with the other samples as the baseline."""
    heights = _heights(theta, z)
    paid = (heights.max(0) < 0) * _call(theta, heights[-1])
    first, width = z[0] / _moves(theta)[1], _moves(theta)[1]
    by_volatility = ((z**2 - 1) / theta[1] - z * theta[1] / DATES / width).sum(0)
    scores = jnp.array([first / theta[0], by_volatility, -first / theta[2]])
    along = jnp.where(paid > 0, paid + STRIKE, 0).mean() / theta[2]
    return ((paid - others(paid)) * scores).mean(1).at[2].add(along)
