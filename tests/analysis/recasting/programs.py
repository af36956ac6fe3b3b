"""Simulators in plain `jax.random`, each with a parameter and its mean in closed form."""

import distrax
import jax
import jax.numpy as jnp
import jax.random as jr
import numpyro.distributions as dist
from jax import lax
from jax.nn import sigmoid, softmax
from jax.scipy.special import gammainc
from jax.scipy.stats import norm

VALUES = jnp.array([1.0, -2.0, 4.0])
LOGITS = jnp.array([0.2, 0.0, -0.3])
WEIGHTS = jnp.array([0.5, 1.0, 2.0])
TABLE = jnp.array([[0.2, 0.5, 0.9], [0.6, 0.1, 0.3], [0.4, 0.8, 0.7]])


def picked(t):
    return softmax(t) @ VALUES


def weighed(w):
    return w @ VALUES / w.sum()


def by_column(key, table):
    pick = lambda key, w: jr.choice(key, VALUES, (2,), p=w).sum()
    return jax.vmap(pick, (0, 1))(jr.split(key, 3), table) @ WEIGHTS


def thinned(key, t):
    a, b = jr.split(key)
    return jr.binomial(a, jr.poisson(b, t[0]), t[1]) ** 2


def flips_drawn_ahead(key, p):
    step = lambda total, u: (total + (u < p), None)
    return lax.scan(step, 0.0, jr.uniform(key, (6,)))[0] ** 2


def shared_noise(key, p):
    return 1.0 * jax.vmap(jr.bernoulli, (None, 0))(key, p).all()


def trials(key, p):
    def step(state):
        key, own = jr.split(state[0])
        return key, jr.bernoulli(own, p), state[2] + 1

    return lax.while_loop(lambda state: ~state[1], step, (key, False, 0.0))[2]


DISCRETE = {
    "bernoulli": (
        lambda k, p: (jr.bernoulli(k, p, (3,)) @ VALUES) ** 2,
        0.3,
        lambda p: 21 * p - 12 * p**2,
    ),
    "a fine bernoulli": (lambda k, p: 1.0 * jr.bernoulli(k, p, mode="high"), 0.3, lambda p: p),
    "a chance past one": (
        lambda k, p: (jr.uniform(k, (3,)) > p * WEIGHTS) @ VALUES,
        0.6,
        lambda p: -1 + 1.5 * p,
    ),
    "categorical": (
        lambda k, t: VALUES[jr.categorical(k, t, shape=(2,))].prod(),
        LOGITS,
        lambda t: picked(t) ** 2,
    ),
    "categorical along the first axis": (
        lambda k, t: VALUES[jr.categorical(k, t, axis=0)] @ WEIGHTS,
        TABLE,
        lambda t: jax.vmap(picked, 1)(t) @ WEIGHTS,
    ),
    "choice": (lambda k, w: jr.choice(k, VALUES, p=w), WEIGHTS, weighed),
    "choice under vmap": (by_column, TABLE, lambda t: 2 * jax.vmap(weighed, 1)(t) @ WEIGHTS),
    "choice without replacement": (
        lambda k, w: jr.choice(k, VALUES, (2,), False, w)[0],
        WEIGHTS,
        weighed,
    ),
    "poisson": (
        lambda k, t: jr.poisson(k, t, (2, 3)).sum(0) ** 2 @ VALUES,
        WEIGHTS,
        lambda t: (2 * t + 4 * t**2) @ VALUES,
    ),
    "binomial": (lambda k, p: jr.binomial(k, 4, p) ** 2, 0.7, lambda p: 4 * p + 12 * p**2),
    "binomial of a count": (thinned, jnp.array([3.0, 0.4]), lambda t: t.prod() + t.prod() ** 2),
    "geometric": (lambda k, p: 1.0 * jr.geometric(k, p), 0.4, lambda p: 1 / p),
    "multinomial": (
        lambda k, t: jr.multinomial(k, 5, softmax(t))[::2].prod(),
        LOGITS,
        lambda t: 20 * softmax(t)[::2].prod(),
    ),
    "flips drawn ahead": (flips_drawn_ahead, 0.3, lambda p: 6 * p + 30 * p**2),
    "lanes that share a flip's noise": (shared_noise, jnp.array([0.3, 0.6]), lambda p: p[0]),
    "a while_loop": (trials, 0.4, lambda p: 1 / p),
    "a while_loop under vmap": (
        lambda k, p: jax.vmap(trials)(jr.split(k), p).sum(),
        jnp.array([0.4, 0.7]),
        lambda p: (1 / p).sum(),
    ),
}


def above(draw):
    return lambda key, t: 1.0 * (draw(key) > t)


def half_above(draw):
    return lambda key, t: 1.0 * (draw(key, t) > 0.5)


CONTINUOUS = {
    "normal": (above(jr.normal), 0.3, lambda t: norm.cdf(-t)),
    "exponential": (above(jr.exponential), 0.3, lambda t: jnp.exp(-t)),
    "gumbel": (above(jr.gumbel), 0.3, lambda t: -jnp.expm1(-jnp.exp(-t))),
    "laplace": (above(jr.laplace), 0.3, lambda t: jnp.exp(-t) / 2),
    "logistic": (above(jr.logistic), 0.3, lambda t: sigmoid(-t)),
    "uniform": (
        half_above(lambda k, t: jr.uniform(k, (), float, -1, t)),
        2.0,
        lambda t: (t - 0.5) / (t + 1),
    ),
    "gamma": (half_above(jr.gamma), 0.8, lambda a: 1 - gammainc(a, 0.5)),
    "loggamma": (half_above(jr.loggamma), 0.8, lambda a: 1 - gammainc(a, jnp.exp(0.5))),
    "beta": (half_above(lambda k, a: jr.beta(k, a, 1.0)), 2.0, lambda a: 1 - 0.5**a),
    "a threshold on a beta": (above(lambda k: jr.beta(k, 2.0, 1.0)), 0.6, lambda t: 1 - t**2),
    "dirichlet": (
        half_above(lambda k, a: jr.dirichlet(k, jnp.array([a, 0.5, 0.5]))[0]),
        2.0,
        lambda a: 1 - 0.5**a,
    ),
}


def sampled(family, f=lambda x: 1.0 * x):
    return lambda key, t: f(
        d.sample(seed=key) if isinstance(d := family(t), distrax.Distribution) else d.sample(key)
    )


def positive(x):
    return 1.0 * (x > 0)


def value(i):
    return VALUES[i]


FOREIGN = {
    "NumPyro's Bernoulli": (sampled(lambda t: dist.Bernoulli(logits=t)), 0.3, sigmoid),
    "NumPyro's Binomial": (
        sampled(lambda p: dist.Binomial(4, p), lambda x: x**2 @ VALUES),
        WEIGHTS / 3,
        lambda p: (4 * p + 12 * p**2) @ VALUES,
    ),
    "NumPyro's Categorical": (
        sampled(lambda t: dist.Categorical(softmax(t)), value),
        LOGITS,
        picked,
    ),
    "NumPyro's Multinomial": (
        sampled(lambda t: dist.Multinomial(3, logits=t), VALUES.dot),
        LOGITS,
        lambda t: 3 * picked(t),
    ),
    "NumPyro's Geometric": (sampled(dist.Geometric), 0.4, lambda p: 1 / p - 1),
    "NumPyro's NegativeBinomial": (
        sampled(lambda m: dist.NegativeBinomial2(m, 3.0)),
        2.0,
        lambda m: m,
    ),
    "NumPyro's ZeroInflatedPoisson": (
        sampled(lambda t: dist.ZeroInflatedPoisson(t, 2 * t)),
        0.3,
        lambda t: 2 * t * (1 - t),
    ),
    "NumPyro's Normal": (
        sampled(lambda t: dist.Normal(t, 2.0), positive),
        0.3,
        lambda t: norm.cdf(t / 2),
    ),
    "NumPyro's Beta": (
        sampled(lambda a: dist.Beta(a, 1.0), lambda x: positive(x - 0.5)),
        2.0,
        lambda a: 1 - 0.5**a,
    ),
    "NumPyro's Gamma": (
        sampled(lambda b: dist.Gamma(2.0, b), lambda x: positive(x - 1)),
        1.5,
        lambda b: 1 - gammainc(2.0, b),
    ),
    "Distrax's Bernoulli": (sampled(lambda t: distrax.Bernoulli(logits=t)), 0.3, sigmoid),
    "Distrax's Categorical": (
        sampled(lambda t: distrax.Categorical(logits=t), value),
        LOGITS,
        picked,
    ),
    "Distrax's Categorical of weights": (
        sampled(lambda w: distrax.Categorical(probs=w), value),
        WEIGHTS,
        weighed,
    ),
    "Distrax's Normal": (
        sampled(lambda t: distrax.Normal(t, 2.0), positive),
        0.3,
        lambda t: norm.cdf(t / 2),
    ),
    "Distrax's Logistic": (sampled(lambda t: distrax.Logistic(t, 1.0), positive), 0.3, sigmoid),
}


def deaths(key, rate, wait=lambda key, total: -jnp.log(jr.uniform(key)) / total):
    """How many of three are alive at time one. When none is, the total rate is zero."""

    def step(state, key):
        time, alive = state
        total = rate * alive
        going = (total > 0) & (time < 1)
        time += lax.cond(going, lambda: wait(key, total), lambda: 0.0)
        return (time, alive - (going & (time < 1))), None

    return lax.scan(step, (0.0, 3), jr.split(key, 4))[0][1] * 1.0


def births_and_deaths(key, rates):
    def step(state):
        key, time, _, n = state
        key, own = jr.split(key)
        u, v = jr.uniform(own, (2,))
        hazards = rates * jnp.array([1, n])
        time -= jnp.log1p(-u) / jnp.maximum(hazards.sum(), 1e-10)
        return key, time, n, n + jnp.where(v < hazards[0] / hazards.sum(), 1, -1)

    return lax.while_loop(lambda state: state[1] < 1, step, (key, 0.0, 0.0, 0.0))[2]


def two_ways_to_die(pick):
    """How many of two have died in the first way by time one. Then nothing can happen."""

    def simulator(key, rates):
        def step(state, keys):
            time, alive, first = state
            hazards = rates * alive
            time += jr.exponential(keys[0]) / hazards.sum()
            dies = time < 1
            return (time, alive - dies, first + (dies & (pick(keys[1], hazards) == 0))), None

        return 1.0 * lax.scan(step, (0.0, 2, 0), jr.split(key, (3, 2)))[0][2]

    return simulator, jnp.array([1.5, 0.5]), lambda r: -2 * r[0] / r.sum() * jnp.expm1(-r.sum())


def masked_walk(key, t):
    step = lambda x, zs: (x + zs[1] * (t[0] + t[1] * zs[0]), None)
    return positive(jnp.sin(lax.scan(step, 0.0, (jr.normal(key, (5,)), jnp.arange(5) < 3))[0]))


def wrapped_walk(key, t):
    step = lambda x, z: (x + t[0] + t[1] * z, None)
    return positive(jnp.sin(lax.scan(step, 0.0, jr.normal(key, (3,)))[0]))


def chance_of_a_positive_sine(t):
    ends = (jnp.pi * jnp.arange(-6, 6) - 3 * t[0]) / (jnp.sqrt(3) * abs(t[1]))
    return norm.cdf(ends[1::2]).sum() - norm.cdf(ends[::2]).sum()


def survivors(rate):
    return 3 * jnp.exp(-rate)


SCORED = {
    "a clock": (deaths, 1.5, survivors),
    "a clock under vmap": (
        lambda k, r: jax.vmap(deaths)(jr.split(k), r).sum(),
        jnp.array([1.5, 0.5]),
        lambda r: survivors(r).sum(),
    ),
    "a clock of gamma waits": (
        lambda k, r: deaths(k, r, lambda key, total: jr.gamma(key, 1.0) * (1 / total)),
        1.5,
        survivors,
    ),
    "Gillespie's method": (
        births_and_deaths,
        jnp.array([3.0, 1.0]),
        lambda r: -r[0] / r[1] * jnp.expm1(-r[1]),
    ),
    "a choice after the last event": two_ways_to_die(lambda k, h: jr.choice(k, 2, p=h / h.sum())),
    "logits after the last event": two_ways_to_die(lambda k, h: jr.categorical(k, jnp.log(h))),
    "a flip after the last event": two_ways_to_die(lambda k, h: jr.uniform(k) > h[0] / h.sum()),
    "a walk with masked steps": (masked_walk, jnp.array([0.3, 0.5]), chance_of_a_positive_sine),
    "a walk with a negative scale": (
        wrapped_walk,
        jnp.array([0.3, -0.5]),
        chance_of_a_positive_sine,
    ),
}
