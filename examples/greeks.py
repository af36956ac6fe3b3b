"""Finance: the Greeks of a call, a digital and a barrier option, and the call's gamma.

Two of the payoffs jump, and the call's delta does, so pathwise derivatives would be wrong and are
refused. `sample` adds a term for each strike and barrier that the price can cross.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

import adev_jax as aj
from examples.report import compare, plot

STRIKE, DATES = 100.0, 16
MARKET = {"spot": 100.0, "volatility": 0.2, "rate": 0.05, "maturity": 1.0}
BARRIER = 130.0
GREEKS = {"delta": "spot", "vega": "volatility", "rho": "rate", "-theta": "maturity"}
PAYOFFS = {
    "call": lambda prices: jnp.maximum(prices[-1] - STRIKE, 0.0),
    "digital": lambda prices: jnp.where(prices[-1] > STRIKE, 1.0, 0.0),
    "barrier": lambda prices: jnp.all(prices < BARRIER) * jnp.maximum(prices[-1] - STRIKE, 0.0),
}


def discounted_payoff(market, option, strategy=aj.sample):
    spot, volatility, rate, maturity = (market[name] for name in MARKET)
    dates = DATES if option == "barrier" else 1
    z, dt = strategy(aj.Normal(jnp.zeros(dates), 1.0)), maturity / dates
    returns = (rate - volatility**2 / 2) * dt + volatility * jnp.sqrt(dt) * z
    prices = spot * jnp.exp(jnp.cumsum(returns))
    return jnp.exp(-rate * maturity) * PAYOFFS[option](prices)


def black_scholes(market, option, strike=STRIKE):
    spot, volatility, rate, maturity = (market[name] for name in MARKET)
    width = volatility * jnp.sqrt(maturity)
    d2 = (jnp.log(spot / strike) + rate * maturity) / width - width / 2
    digital = jnp.exp(-rate * maturity) * norm.cdf(d2)
    return digital if option == "digital" else spot * norm.cdf(d2 + width) - strike * digital


def up_and_out(market, barrier=BARRIER):
    """Backward induction by quadrature, from a formula for the last date."""
    spot, volatility, rate, maturity = (market[name] for name in MARKET)
    nodes, weights = np.polynomial.legendre.leggauss(160)
    logs, dt = jnp.log(barrier) + (nodes - 1) * 0.75, maturity / DATES
    last = market | {"spot": jnp.exp(logs), "maturity": dt}
    value = black_scholes(last, "call") - black_scholes(last, "call", barrier)
    value -= (barrier - STRIKE) * black_scholes(last, "digital", barrier)

    def back(value, start):
        centre = start[..., None] + (rate - volatility**2 / 2) * dt
        density = norm.pdf(logs, centre, volatility * jnp.sqrt(dt))
        return jnp.exp(-rate * dt) * density @ (0.75 * weights * value)

    value = jax.lax.fori_loop(0, DATES - 2, lambda _, value: back(value, logs), value)
    return back(value, jnp.log(spot))


def exact_price(market, option):
    return up_and_out(market) if option == "barrier" else black_scholes(market, option)


def main(num_samples=200_000):
    key = jax.random.key(0)
    try:
        aj.grad_estimate(discounted_payoff)(MARKET, key, "digital", aj.reparam)
    except aj.SmoothnessError as error:
        print(f"With `reparam`, the digital is refused:\n\n{error}")

    estimated = aj.value_and_grad_estimate(discounted_payoff, num_samples=num_samples)
    exact = jax.jit(jax.value_and_grad(exact_price), static_argnums=1)
    found, truth = {}, {}
    for option in PAYOFFS:
        print(f"\nThe {option}: {aj.explain(discounted_payoff, MARKET, option)}")
        results = estimated(MARKET, key, option), exact(MARKET, option)
        for table, (price, grad) in zip((found, truth), results, strict=True):
            table[f"{option} price"] = price
            table.update({f"{option} {greek}": grad[name] for greek, name in GREEKS.items()})

    price = aj.estimate(discounted_payoff, num_samples=num_samples)
    gamma = lambda f, *args: jax.hessian(lambda x: f(MARKET | {"spot": x}, *args))(MARKET["spot"])
    found["call gamma"], truth["call gamma"] = gamma(price, key, "call"), gamma(exact_price, "call")

    spots = jnp.linspace(60.0, 128.0, 18)
    markets = [MARKET | {"spot": spot} for spot in spots.tolist()]
    with plot("greeks", panels=3) as panels:
        for axes, option in zip(panels, PAYOFFS, strict=True):
            axes.plot(spots, [exact(m, option)[1]["spot"] for m in markets], label="exact")
            deltas = [estimated(m, key, option)[1]["spot"] for m in markets]
            axes.plot(spots, deltas, ".", label="adev_jax")
            axes.set(title=option, xlabel="spot", ylabel="delta")
    return compare(found, truth, "exact")


if __name__ == "__main__":
    main()
