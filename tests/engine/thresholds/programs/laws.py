"""Each kind of pivot, and the values that are held still."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammainc

import adev_jax as aj
from tests.engine.thresholds.programs.parts import R2, K, cdf, gap, pdf, z

_logistic = lambda loc: aj.CustomDistribution(
    lambda key: loc + jax.random.logistic(key), lambda x: jax.scipy.stats.logistic.logpdf(x, loc)
)
_mixture = lambda t: aj.Mixture(jnp.array([t, 1 - t]), aj.Normal(jnp.array([0.0, 1.0]), 1.0))
LAWS = dict(
    normal=(
        lambda t: jnp.where((x := aj.boundary(aj.Normal(t[0], t[1]))) > t[2], x, 0),
        [0.3, 1.2, 0.8],
        lambda t: t[0] * cdf(d := (t[0] - t[2]) / t[1]) + t[1] * pdf(d),
    ),
    uniform=(
        lambda t: 1.0 * (aj.sample(aj.Uniform(t[0], t[1])) < t[2]),
        [0.2, 2.0, 0.9],
        lambda t: (t[2] - t[0]) / (t[1] - t[0]),
    ),
    outside=(lambda t: t * (aj.uniform() < t), 1.5, lambda t: t),
    gamma=(
        lambda t: 1.0 * (aj.sample(aj.Gamma(t[0], t[1])) < t[2]),
        [0.7, 1.5, 0.6],
        lambda t: gammainc(t[0], t[1] * t[2]),
    ),
    beta=(
        lambda t: 1.0 * (aj.sample(aj.Beta(t[0], 1.0)) < t[1]),
        [2.0, 0.6],
        lambda t: t[1] ** t[0],
    ),
    mixture=(
        lambda t: 1.0 * (aj.sample(_mixture(t[0])) < t[1]),
        [0.3, 0.6],
        lambda t: t[0] * cdf(t[1]) + (1 - t[0]) * cdf(t[1] - 1),
    ),
    custom=(
        lambda t: 1.0 * (aj.sample(_logistic(t[0])) < t[1]),
        [0.3, 0.9],
        lambda t: jax.nn.sigmoid(t[1] - t[0]),
    ),
    chained=(
        lambda t: 1.0 * (aj.sample(aj.Normal(aj.normal_reparam(t[0], 1.0), 1.0)) > t[1]),
        [0.3, 0.9],
        lambda t: cdf((t[0] - t[1]) / R2),
    ),
)

LEVELS = jnp.linspace(-3, 3, 50)
HELD = dict(
    not_if_another_jump_would_move=(
        lambda t: (t + (x := z()) > LEVELS).mean() + (x > 0),
        0.4,
        lambda t: cdf(t - LEVELS).mean() + 0.5,
    ),
    periodic=(
        lambda t: 1.0 * (jnp.sin(t + z()) > 0),
        0.4,
        lambda t: (
            (
                (-1) ** (k := jnp.arange(-4, 5)) * (cdf(np.pi * (k + 1) - t) - cdf(np.pi * k - t))
            ).sum()
            / 2
            + 0.5
        ),
    ),
    no_cdf=(
        lambda t: jnp.floor(t + aj.sample(_logistic(0.0))),
        2.4,
        lambda t: (jax.nn.sigmoid(t - K) - jax.nn.sigmoid(1 - K - t)).sum(),
    ),
    countdown=(
        lambda t: (lambda y: lax.while_loop(lambda n: n < y, lambda n: n + 1, 0.0))(t * gap()),
        1.5,
        lambda t: -1 / jnp.expm1(-1 / t),
    ),
    crowded=(
        lambda t: 1.0 * (t + z() > LEVELS).mean(),
        0.4,
        lambda t: cdf(t - LEVELS).mean(),
    ),
)
