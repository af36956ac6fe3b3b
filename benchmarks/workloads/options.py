"""A call on the mean of a share's price over some dates. One date makes it European."""

import jax.numpy as jnp

import adev_jax as aj

SPOT, STRIKE, RATE, VOLATILITY = 100.0, 100.0, 0.05, 0.2


def call(volatility, dates):
    drift = jnp.full(dates, (RATE - volatility**2 / 2) / dates)
    returns = aj.normal_reparam(drift, volatility / dates**0.5)
    return jnp.exp(-RATE) * jnp.maximum(SPOT * jnp.exp(returns.cumsum()).mean() - STRIKE, 0)
