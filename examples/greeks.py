"""Finance: the Greeks of a call and of a digital option, beside Black-Scholes.

The digital's payoff jumps, so its pathwise gradient would be zero, and is refused. `sample` sees
the jump, and picks a strategy that gets it right.
"""

import jax
import jax.numpy as jnp
from jax.scipy.stats import norm

import adev_jax as aj
from examples.report import compare, plot

STRIKE = 100.0
MARKET = {"spot": 100.0, "volatility": 0.2, "rate": 0.05, "maturity": 1.0}
GREEKS = {"delta": "spot", "vega": "volatility", "rho": "rate", "-theta": "maturity"}
PAYOFFS = {
    "call": lambda price: jnp.maximum(price - STRIKE, 0.0),
    "digital": lambda price: jnp.where(price > STRIKE, 1.0, 0.0),
}


def discounted_payoff(market, option, strategy=aj.sample):
    spot, volatility, rate, maturity = (market[name] for name in MARKET)
    drift = (rate - volatility**2 / 2) * maturity
    log_price = strategy(aj.Normal(jnp.log(spot) + drift, volatility * jnp.sqrt(maturity)))
    return jnp.exp(-rate * maturity) * PAYOFFS[option](jnp.exp(log_price))


def black_scholes(market, option):
    spot, volatility, rate, maturity = (market[name] for name in MARKET)
    width = volatility * jnp.sqrt(maturity)
    d2 = (jnp.log(spot / STRIKE) + rate * maturity) / width - width / 2
    digital = jnp.exp(-rate * maturity) * norm.cdf(d2)
    return digital if option == "digital" else spot * norm.cdf(d2 + width) - STRIKE * digital


def main(num_samples=1_000_000):
    key = jax.random.key(0)
    try:
        aj.grad_estimate(discounted_payoff)(MARKET, key, "digital", aj.reparam)
    except aj.SmoothnessError as error:
        print(f"With `reparam`, the digital is refused:\n\n{error}")

    estimated = aj.value_and_grad_estimate(discounted_payoff, num_samples=num_samples)
    exact = jax.value_and_grad(black_scholes)
    found, truth = {}, {}
    for option in PAYOFFS:
        print(f"\nThe {option}: {aj.explain(discounted_payoff, MARKET, option)}")
        results = estimated(MARKET, key, option), exact(MARKET, option)
        for table, (price, grad) in zip((found, truth), results, strict=True):
            table[f"{option} price"] = price
            table.update({f"{option} {greek}": grad[name] for greek, name in GREEKS.items()})

    spots = jnp.linspace(60.0, 150.0, 31)
    markets = [{**MARKET, "spot": spot} for spot in spots.tolist()]
    with plot("greeks", panels=2) as panels:
        for axes, option in zip(panels, PAYOFFS, strict=True):
            axes.plot(spots, [exact(m, option)[1]["spot"] for m in markets], label="Black-Scholes")
            deltas = [estimated(m, key, option)[1]["spot"] for m in markets]
            axes.plot(spots, deltas, ".", label="adev_jax")
            axes.set(title=option, xlabel="spot", ylabel="delta")
    return compare(found, truth, "Black-Scholes")


if __name__ == "__main__":
    main()
