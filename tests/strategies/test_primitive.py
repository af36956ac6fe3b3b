"""The paper's primitives, written again as a user would write them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import adev_jax as aj
from tests.cases import own_flip as flip_reinforce
from tests.truth import KEY, assert_mean, assert_unbiased, rows


def _defined(sampler, rule, smooth=False):
    new = aj.primitive(sampler, smooth=smooth)
    new.defjvp(rule)
    return new


def _normal(key, loc, scale):
    return loc + scale * jax.random.normal(key)


def _enum_rule(key, primals, tangents, k):
    (p,), (dp,) = primals, tangents
    (yes, dyes), (no, dno) = k(True), k(False)
    return p * yes + (1 - p) * no, dp * (yes - no) + p * dyes + (1 - p) * dno


def _reparam_rule(key, primals, tangents, k):
    return k(*jax.jvp(lambda *args: _normal(key, *args), primals, tangents))


def _reinforce_rule(key, primals, tangents, k):
    x = _normal(key, *primals)
    loss, dloss = k(x)
    _, score = jax.jvp(lambda *args: jax.scipy.stats.norm.logpdf(x, *args), primals, tangents)
    return loss, dloss + loss * score


def _weak_rule(key, primals, tangents, k):
    x = jax.random.poisson(key, primals[0])
    loss, dloss = k(x)
    return loss, dloss + tangents[0] * (k(x + 1)[0] - loss)


flip_enum = _defined(jax.random.bernoulli, _enum_rule)
PAIRS = {
    "flip_enum": (flip_enum, lambda t: t),
    "flip_reinforce": (flip_reinforce, lambda t: t),
    "normal_reparam": (
        _defined(_normal, _reparam_rule, smooth=True),
        lambda t: t**2 + (1 + t) ** 2,
    ),
    "normal_reinforce": (_defined(_normal, _reinforce_rule), lambda t: t**2 + (1 + t) ** 2),
    "poisson_weak": (_defined(jax.random.poisson, _weak_rule), lambda t: t + t**2),
}


@pytest.mark.parametrize("name", PAIRS)
@pytest.mark.one_in(2)
def test_agrees_with_the_built_in_one(name):
    def loss(t, draw):
        args = (t, 1 + t) if "normal" in name else (t,)
        return t * lax.scan(lambda s, _: (s + draw(*args), None), 0.0, length=2)[0] ** 2

    own, square = PAIRS[name]
    mean = lambda t: t * (2 * square(t) + 2 * t**2)
    spreads = [assert_unbiased(loss, 0.4, mean, draw).std() for draw in (own, getattr(aj, name))]
    np.testing.assert_allclose(*spreads, rtol=0.1, atol=1e-5)
    forward = rows(lambda key: aj.jvp_estimate(loss)(0.4, 1.0, key, own)[1], 50_000)
    assert_mean(forward, jax.grad(mean)(0.4))


def test_k_under_vmap():
    def rule(key, primals, tangents, k):
        masses, dmasses = jax.jvp(jax.nn.softmax, primals, tangents)
        losses, dlosses = jax.vmap(k)(jnp.arange(len(masses)))
        return masses @ losses, dmasses @ losses + masses @ dlosses

    pick = _defined(jax.random.categorical, rule)
    t, exact = jnp.array([0.1, -0.2, 0.4]), lambda t: jax.nn.softmax(t) @ t**2
    grad = aj.grad_estimate(lambda t: t[pick(t)] ** 2)(t, KEY)
    np.testing.assert_allclose(grad, jax.grad(exact)(t), atol=1e-6)


def test_a_rule_with_its_own_baseline_and_a_static_argument():
    def rule(key, primals, tangents, k):
        (p, n), (dp, _) = primals, tangents
        x = jax.random.bernoulli(key, p, (n,)).sum()
        loss, dloss = k(x)
        return loss, dloss + (loss - 1000) * dp * (x / p - (n - x) / (1 - p))

    count = _defined(lambda key, p, n: jax.random.bernoulli(key, p, (n,)).sum(), rule)
    grads = assert_unbiased(lambda p: 1000.0 + count(p, 3), 0.4, lambda p: 1000 + 3 * p)
    assert grads.std() < 10


def test_k_in_a_branch():
    def rule(key, primals, tangents, k):
        (p,), (dp,) = primals, tangents

        def side(heads, score):
            loss, dloss = k(heads)
            return loss, dloss + loss * score

        sides = lambda: side(True, dp / p), lambda: side(False, -dp / (1 - p))
        return lax.cond(jax.random.bernoulli(key, p), *sides)

    flip = _defined(jax.random.bernoulli, rule)
    assert_unbiased(lambda p: p * (1 + flip(p)), 0.4, lambda p: p + p**2)


def test_simulate_runs_the_sampler():
    assert_mean(rows(lambda key: aj.simulate(flip_enum)(0.3, key), 20_000), 0.3)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda key, p, dp, k: (k(True)[0], k(True)[0] * dp[0]), "drops the `dloss`"),
        (lambda key, p, dp, k: (0.0, k(True)[1] * k(False)[0]), "linear"),
        (lambda key, p, dp, k: k(k(True)[0] > 0), "linear"),
        (lambda key, p, dp, k: tuple(jnp.stack(k(True)).at[1].apply(jnp.square)), "linear"),
        (lambda key, p, dp, k: (p[0], dp[0]), "must call `k`"),
        (lambda key, p, dp, k: k(True, 0.0), "smooth=True"),
        (lambda key, p, dp, k: k(True)[0], "two scalars"),
        (lambda key, p, dp, k: k(jnp.ones(2, bool)), "vmap"),
    ],
)
def test_a_rule_that_cannot_be_unbiased(rule, message):
    with pytest.raises(aj.UnsupportedError, match=message):
        aj.grad_estimate(lambda p: 1.0 * _defined(jax.random.bernoulli, rule)(p))(0.5, KEY)


def test_a_parameter_that_no_rule_sees():
    with pytest.raises(aj.SmoothnessError, match="defjvp"):
        aj.grad_estimate(lambda p: 1.0 * aj.primitive(jax.random.bernoulli)(p))(0.5, KEY)

    def hidden(p):
        sampler = lambda key: jax.random.bernoulli(key, p)
        return 1.0 * _defined(sampler, lambda key, _, __, k: k(sampler(key)))()

    with pytest.raises(aj.SmoothnessError, match="closes over"):
        aj.grad_estimate(hidden)(0.5, KEY)
