"""What the programs share."""

import jax.numpy as jnp
from jax.scipy.stats import norm

import adev_jax as aj

cdf, pdf = norm.cdf, norm.pdf
z = lambda *shape: aj.sample(aj.Normal(jnp.zeros(shape), 1.0))
gap = lambda rate=1.0: aj.sample(aj.Exponential(rate))
gumbel = lambda n: -jnp.log(-jnp.log(aj.uniform(n)))
V, K = jnp.array([1.0, -2.0, 4.0]), jnp.arange(1.0, 60.0)
R2 = 2**0.5
