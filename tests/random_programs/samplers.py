"""The families of `draws`, as a simulator writes them with `jax.random`."""

import jax
import jax.numpy as jnp
import jax.random as jr
from jax import lax

from tests.random_programs.draws import around, finished, pair


def _chance(u):
    return 0.5 + 0.3 * u


def _logits(u, v):
    return jnp.stack([u, v / 2, 0 * u], -1)


def _choices(key, weights):
    rows = weights.reshape(-1, 3)
    pick = jax.vmap(lambda key, p: jr.choice(key, 3, p=p))
    return pick(jr.split(key, len(rows)), rows).reshape(weights.shape[:-1])


def _normal(key, loc, scale):
    return loc + scale * jr.normal(key, loc.shape)


def _mixture(key, u, v):
    a, b = jr.split(key)
    return _normal(b, jnp.where(jr.bernoulli(a, _chance(v)), u, -0.3), 0.5)


WAYS = {
    "bernoulli": [
        lambda k, u, v: jr.bernoulli(k, _chance(u)),
        lambda k, u, v: jr.uniform(k, u.shape) > 1 - _chance(u),
    ],
    "logits": [
        lambda k, u, v: jr.bernoulli(k, jax.nn.sigmoid(1.5 * u)),
        lambda k, u, v: jr.logistic(k, u.shape) + 1.5 * u > 0,
    ],
    "categorical": [
        lambda k, u, v: jr.categorical(k, _logits(u, v)),
        lambda k, u, v: _choices(k, jnp.exp(_logits(u, v))),
    ],
    "holed": [lambda k, u, v: _choices(k, around(1 - _chance(u), 0.0, _chance(u)))],
    "masked": [lambda k, u, v: jr.categorical(k, around(v, -jnp.inf, u))],
    "binomial": [
        lambda k, u, v: jr.binomial(k, 2, _chance(u)),
        lambda k, u, v: jr.multinomial(k, 2, pair(_chance(u), 1 - _chance(u)))[..., 0],
    ],
    "geometric": [lambda k, u, v: jr.geometric(k, _chance(u)) - 1],
    "poisson": [lambda k, u, v: jr.poisson(k, 1 + u / 2)],
    "normal": [lambda k, u, v: _normal(k, u, 0.5 + 0.15 * v)],
    "unit": [lambda k, u, v: jr.uniform(k, u.shape)],
    "uniform": [
        lambda k, u, v: jr.uniform(k, u.shape, minval=u / 2 - 0.5, maxval=u / 2 + 1.5 + v / 2)
    ],
    "exponential": [
        lambda k, u, v: jr.exponential(k, u.shape) / (2.5 + u),
        lambda k, u, v: -jnp.log1p(-jr.uniform(k, u.shape)) / (2.5 + u),
    ],
    "gamma": [lambda k, u, v: jr.gamma(k, 3 + u) / (4 + v)],
    "beta": [lambda k, u, v: jr.beta(k, 3 + 1.5 * u, 3 + v)],
    "student": [lambda k, u, v: u + 0.3 * jr.t(k, 10 + 2 * v, u.shape)],
    "mixture": [_mixture],
}


def of(family, way, u, v, threshold=None):
    """The value of a `syntax.Draw`, as a function of a key."""
    return lambda key: finished(WAYS[family][way](key, u, v), family, u.dtype, threshold)


REUSES = {
    "plainly": lambda f, key: (f(key), f(key)),
    "split twice": lambda f, key: (f(jr.split(key)[0]), f(jr.split(key, 3)[0])),
    "split and folded": lambda f, key: (f(jr.split(key)[1]), f(jr.fold_in(key, 1))),
    "in two steps": lambda f, key: lax.map(lambda i: f(jr.fold_in(key, i // 2)), jnp.arange(2)),
    "in two lanes": lambda f, key: jax.vmap(f)(jnp.stack([key, key])),
}


def twice(how, sampler):
    """The same draw. Its mean would change if its two copies were taken to be independent."""

    def draw(key):
        first, second = REUSES[how](sampler, key)
        return first + (first - second) ** 2

    return draw
