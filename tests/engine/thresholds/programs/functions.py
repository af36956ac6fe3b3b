"""One draw, through each kind of step and into each kind of jump."""

import jax
import jax.numpy as jnp

import adev_jax as aj
from tests.engine.thresholds.programs.parts import K, V, cdf, gap, pdf, z


def above(f, inverse, t=0.4):
    return lambda t: 1.0 * (f(z()) > t), t, lambda t: cdf(-inverse(t))


FUNCTIONS = dict(
    exp=above(jnp.exp, jnp.log),
    tanh=above(jnp.tanh, jnp.arctanh),
    sigmoid=above(jax.nn.sigmoid, jax.scipy.special.logit),
    softplus=above(jax.nn.softplus, lambda t: jnp.log(jnp.expm1(t))),
    cube=above(lambda x: x**3, jnp.cbrt),
    normal_cdf=above(cdf, jax.scipy.special.ndtri),
    power_of_two=above(lambda x: 2.0**x, jnp.log2),
    leaky=above(jax.nn.leaky_relu, lambda t: 100 * t, -0.005),
    twice=above(lambda x: x - 0.25 * x + 1, lambda t: (t - 1) / 0.75),
    logit=(lambda t: 1.0 * (jnp.log(u := aj.uniform()) - jnp.log(1 - u) < t), 0.4, jax.nn.sigmoid),
    absolute=(
        lambda t: jnp.where(abs((x := z()) - t[0]) < t[1], x, 0),
        [0.3, 0.8],
        lambda t: pdf(t[0] - t[1]) - pdf(t[0] + t[1]),
    ),
    square=(lambda t: 1.0 * ((x := z() + t) * x < 1), 0.5, lambda t: cdf(1 - t) - cdf(-1 - t)),
    reciprocal=(lambda t: 1.0 * (t / z() > 1), 0.8, lambda t: cdf(t) - 0.5),
    root=(
        lambda t: 1.0 * (gap() ** t[0] > t[1]),
        [0.7, 1.4],
        lambda t: jnp.exp(-(t[1] ** (1 / t[0]))),
    ),
    clipped=(lambda t: 1.0 * (jnp.clip(z() + t, -1, 1) > t / 2), 0.6, lambda t: cdf(t / 2)),
    full=(lambda t: 1.0 * (jnp.minimum(z(), t[0]) >= t[0]), [0.4], lambda t: cdf(-t[0])),
    rounded_root=(
        lambda t: jnp.round(jnp.sqrt(jnp.maximum(z() + t, 0))),
        0.3,
        lambda t: cdf(t - (K - 0.5) ** 2).sum(),
    ),
    cents=(lambda t: 2 * jnp.round(x := t + 5 * z(), 2) - x + t * z() / 10, 200.0, lambda t: t),
    sign=(lambda t: jnp.sign(z() - t), 0.4, lambda t: 1 - 2 * cdf(t)),
    root_on_one_side=(
        lambda t: jnp.where((u := aj.uniform()) > t, 1 + jnp.where(u > t, u - t, 1) ** 1.5, 0),
        0.3,
        lambda t: 1 - t + 0.4 * (1 - t) ** 2.5,
    ),
    floor=(lambda t: jnp.floor(gap() / t), 0.7, lambda t: 1 / jnp.expm1(t)),
    round=(
        lambda t: jnp.round(t * z()) ** 2,
        0.6,
        lambda t: (2 * (2 * K - 1) * cdf((0.5 - K) / t)).sum(),
    ),
    cast=(lambda t: 1.0 * (gap() * t).astype(int), 1.5, lambda t: 1 / jnp.expm1(1 / t)),
    modulo=(lambda t: gap() % t, 0.9, lambda t: 1 - t / jnp.expm1(t)),
    negative_modulo=(
        lambda t: (t - gap()) % 1.0,
        0.3,
        lambda t: t - 1 + jnp.exp(-t) / -jnp.expm1(-1.0),
    ),
    floor_divide=(lambda t: gap() // t, 0.7, lambda t: 1 / jnp.expm1(t)),
    searchsorted=(
        lambda t: V[jnp.searchsorted(t, z())],
        [-0.3, 0.6],
        lambda t: V @ jnp.diff(cdf(t), prepend=0, append=1),
    ),
)
