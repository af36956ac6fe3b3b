"""The draws and estimators of a random program, written as a user would write them."""

import jax
import jax.numpy as jnp

import adev_jax as aj


def pair(a, b):
    return jnp.stack(jnp.broadcast_arrays(a, b), -1)


def around(a, middle, b):
    return jnp.stack([a, jnp.full_like(a, middle), b], -1)


def _bivariate(u, v):
    tril = jnp.array([[0.5, 0.0], [0.0, 0.4]]) + v[..., None, None] * jnp.array([[0, 0], [0.3, 0]])
    return aj.MultivariateNormal(pair(u, 0.5), scale_tril=tril)


_FAMILIES = {
    "bernoulli": lambda u, v: aj.Bernoulli(0.5 + 0.3 * u),
    "logits": lambda u, v: aj.Bernoulli(logits=1.5 * u),
    "categorical": lambda u, v: aj.Categorical(logits=jnp.stack([u, v / 2, 0 * u], -1)),
    "holed": lambda u, v: aj.Categorical(around(0.5 - 0.3 * u, 0.0, 0.5 + 0.3 * u)),
    "masked": lambda u, v: aj.Categorical(logits=around(v, -jnp.inf, u)),
    "binomial": lambda u, v: aj.Binomial(2, 0.5 + 0.3 * u),
    "geometric": lambda u, v: aj.Geometric(0.5 + 0.3 * u),
    "poisson": lambda u, v: aj.Poisson(1 + u / 2),
    "normal": lambda u, v: aj.Normal(u, 0.5 + 0.15 * v),
    "uniform": lambda u, v: aj.Uniform(u / 2 - 0.5, u / 2 + 1.5 + v / 2),
    "exponential": lambda u, v: aj.Exponential(2.5 + u),
    "gamma": lambda u, v: aj.Gamma(3 + u, 4 + v),
    "beta": lambda u, v: aj.Beta(3 + 1.5 * u, 3 + v),
    "student": lambda u, v: aj.StudentT(10 + 2 * v, u, 0.3),
    "mixture": lambda u, v: aj.Mixture(0.5 + 0.3 * pair(v, -v), aj.Normal(pair(u, -0.3), 0.5)),
    "bivariate": _bivariate,
}


@aj.primitive
def _scored_flip(key, p):
    return jax.random.bernoulli(key, p)


@_scored_flip.defjvp
def _(key, primals, tangents, k):
    (p,), (dp,) = primals, tangents
    heads = jax.random.bernoulli(key, p)
    loss, dloss = k(heads)
    return loss, dloss + (loss - 0.3) * jnp.where(heads, dp / p, -dp / (1 - p)).sum()


@aj.primitive
def _summed_flip(key, p):
    return jax.random.bernoulli(key, p)


@_summed_flip.defjvp
def _(key, primals, tangents, k):
    (p,), (dp,) = primals, tangents
    (yes, dyes), (no, dno) = k(True), k(False)
    return p * yes + (1 - p) * no, dp * (yes - no) + p * dyes + (1 - p) * dno


@aj.primitive(smooth=True)
def _shifted(key, loc, scale):
    return loc + scale * jax.random.normal(key, loc.shape)


@_shifted.defjvp
def _(key, primals, tangents, k):
    (loc, scale), (dloc, dscale) = primals, tangents
    noise = jax.random.normal(key, loc.shape)
    return k(loc + scale * noise, dloc + dscale * noise)


def _by_rejection(target, u):
    noise, proposal = aj.Normal(jnp.zeros_like(u), 1.0), aj.Normal(0.8 * u, 0.8)
    return aj.reparam_reject(noise, lambda e: 0.8 * (u + e), target, proposal, 2.5)


def _sampled(strategy, family, u, v):
    if strategy == "uniform":
        return aj.uniform(u.shape)
    d = _FAMILIES[family](u, v)
    match strategy:
        case "baseline":
            return aj.reinforce(d, baseline=u / 2)
        case "jumping_baseline":
            return aj.reinforce(d, baseline=jnp.round(2 * u) / 2 + (v > 0))
        case "leave_one_out":
            return aj.leave_one_out(2 + u.size % 2, d)
        case "importance":
            return aj.importance(d, _FAMILIES[family](0.7 * u, jnp.ones_like(v)))
        case "weak_subset":
            return aj.weak(d, alternatives=1 + u.size % 2)
        case "reparam_reject":
            return _by_rejection(d, u)
        case "own_score":
            return _scored_flip(0.5 + 0.3 * u)
        case "own_enum":
            return jnp.vectorize(_summed_flip)(0.5 + 0.3 * u)
        case "own_pathwise":
            return _shifted(u, 0.5 + 0.15 * v)
        case "random_key":
            return u + (0.5 + 0.15 * v) * jax.random.normal(aj.random_key(), u.shape)
    return getattr(aj, strategy)(d)


def draw(strategy, family, u, v, threshold=None):
    """The value of a `syntax.Draw`."""
    return finished(_sampled(strategy, family, u, v), family, u.dtype, threshold)


def finished(x, family, dtype, threshold):
    if threshold is not None:
        x = x > threshold
    elif family in ("geometric", "poisson"):
        x = jnp.minimum(x, 2)
    elif family == "bivariate":
        x = x[..., 0] * x[..., 1]
    return x.astype(dtype)


ESTIMATORS = {
    "exp_of": lambda e: aj.exp(e / 4 + 1, rate=1.0) / jnp.e,
    "random_sum": aj.random_sum,
    "minibatch": lambda e, x: aj.minibatch(3, 2, lambda i: e * (0.25 + i / 4) + x),
    "with_baseline": lambda e, b: aj.baseline(lambda: e, b),
    "nested": lambda e: aj.expect(lambda: e),
}
"""Their means are in `operations.MEANS`."""
