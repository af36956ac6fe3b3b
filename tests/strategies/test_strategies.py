"""Each strategy on each distribution that it serves, alone and in pairs."""

import itertools

import jax
import jax.numpy as jnp
import jax.scipy.stats as stats
import numpy as np
import pytest
from jax import lax
from jax.scipy.special import digamma, i0e, i1e

import adev_jax as aj
from tests.cases import CASES
from tests.truth import KEY, assert_mean, assert_unbiased, rows


@pytest.mark.parametrize(("first", "second"), list(itertools.product(CASES, repeat=2)))
@pytest.mark.one_in(15)
def test_every_ordered_pair(first, second):
    a, b = CASES[first], CASES[second]

    def loss(t):
        x = a.draw(t)
        return (1 + x) * b.draw(t * (0.9 + 0.4 * jnp.sin(x))) + t * x**2

    def mean(t):
        if a.square(0.5) == 0.5 and first not in ("reparam", "implicit", "reparam_reject"):
            x, mass = jnp.array([0.0, 1.0]), jnp.array([1 - t, t])
        else:
            x = jnp.linspace(-5, 6, 2001)
            parts = [(-0.3, 0.4), (0.3, 0.4)] if first == "implicit" else [(0, 0.5)]
            mass = sum(stats.norm.pdf(x, t + shift, scale) for shift, scale in parts)
        return mass @ ((1 + x) * t * (0.9 + 0.4 * jnp.sin(x)) + t * x**2) / mass.sum()

    assert_unbiased(loss, 0.5, mean, n=30_000)


def _softmax_square(t):
    return jax.nn.softmax(t) @ jnp.arange(3.0) ** 2


def _tril(t):
    return jnp.array([[t[1], 0], [t[0], 1.0]])


# The distribution, where it is tried, the mean of the sum of its squares, and its strategies.
DISCRETE, CONTINUOUS = "reinforce weak", "reinforce reparam implicit"
FAMILIES = {
    "Bernoulli": (aj.Bernoulli, [0.3, 0.6], jnp.sum, f"{DISCRETE} enum disarm"),
    "logits": (
        lambda t: aj.Bernoulli(logits=t),
        [-1.0, 2.0],
        lambda t: jax.nn.sigmoid(t).sum(),
        f"{DISCRETE} enum disarm",
    ),
    "Categorical": (
        lambda t: aj.Categorical(logits=t),
        [0.1, -0.4, 0.3],
        _softmax_square,
        f"{DISCRETE} enum",
    ),
    "Binomial": (
        lambda t: aj.Binomial(5, t),
        [0.3, 0.8],
        lambda t: (5 * t * (1 - t) + 25 * t**2).sum(),
        f"{DISCRETE} enum",
    ),
    "Geometric": (aj.Geometric, [0.5, 0.7], lambda t: ((1 - t) * (2 - t) / t**2).sum(), DISCRETE),
    "Poisson": (aj.Poisson, [0.5, 3.0], lambda t: (t + t**2).sum(), DISCRETE),
    "Normal": (lambda t: aj.Normal(*t), [1.0, 0.7], lambda t: t @ t, f"{CONTINUOUS} weak"),
    "MultivariateNormal": (
        lambda t: aj.MultivariateNormal(t, _tril(t) @ _tril(t).T),
        [0.5, 0.8],
        lambda t: 2 * t @ t + 1,
        CONTINUOUS,
    ),
    "Uniform": (
        lambda t: aj.Uniform(*t),
        [0.5, 2.0],
        lambda t: (t @ t + t.prod()) / 3,
        "reparam implicit weak",
    ),
    "Exponential": (aj.Exponential, [1.0, 2.0], lambda t: (2 / t**2).sum(), f"{CONTINUOUS} weak"),
    "Gamma": (
        lambda t: aj.Gamma(*t),
        [2.0, 3.0],
        lambda t: t[0] * (t[0] + 1) / t[1] ** 2,
        CONTINUOUS,
    ),
    "Beta": (
        lambda t: aj.Beta(*t),
        [0.7, 1.5],
        lambda t: t[0] * (t[0] + 1) / t.sum() / (t.sum() + 1),
        "reinforce reparam",
    ),
    "Dirichlet": (
        aj.Dirichlet,
        [0.5, 2.0, 1.0],
        lambda t: t @ (t + 1) / t.sum() / (t.sum() + 1),
        "reinforce reparam",
    ),
    "StudentT": (
        lambda t: aj.StudentT(*t),
        [14.0, 0.5, 1.0],
        lambda t: t[1] ** 2 + t[2] ** 2 * t[0] / (t[0] - 2),
        "reinforce reparam",
    ),
    "Mixture": (
        lambda t: aj.Mixture(jax.nn.softmax(t), aj.Normal(t, 0.7)),
        [-1.0, 0.5],
        lambda t: jax.nn.softmax(t) @ (t**2 + 0.49),
        "reinforce implicit",
    ),
    "discrete Mixture": (
        lambda t: aj.Mixture(jax.nn.softmax(t), aj.Binomial(3, t)),
        [0.2, 0.6],
        lambda t: jax.nn.softmax(t) @ (3 * t + 6 * t**2),
        "reinforce enum",
    ),
}


@pytest.mark.parametrize(
    ("family", "strategy"), [(name, x) for name, row in FAMILIES.items() for x in row[3].split()]
)
@pytest.mark.one_in(5)
def test_each_strategy_on_each_distribution(family, strategy):
    make, theta, mean, _ = FAMILIES[family]
    loss = lambda t: jnp.sum(getattr(aj, strategy)(make(t)) ** 2)
    assert_unbiased(loss, jnp.array(theta), mean, n=60_000, resolution=0.25)


@pytest.mark.parametrize("strategy", [aj.reparam, aj.reinforce])
def test_von_mises(strategy):
    loss = lambda t: jnp.cos(strategy(aj.VonMises(*t)))
    assert_unbiased(loss, jnp.array([0.8, 2.0]), lambda t: jnp.cos(t[0]) * i1e(t[1]) / i0e(t[1]))


@pytest.mark.parametrize("concentration", [0.01, 1e5])
def test_extreme_concentrations(concentration):
    assert_unbiased(
        lambda a: aj.gamma_implicit(a, 1.0), concentration, lambda a: a, resolution=0.25
    )


@pytest.mark.parametrize("strategy", [aj.reinforce, aj.reparam])
def test_a_beta_whose_gammas_underflow(strategy):
    loss = lambda t: strategy(aj.Beta(*t))
    assert_unbiased(loss, jnp.array([0.01, 0.02]), lambda t: t[0] / t.sum(), resolution=0.25)


@pytest.mark.parametrize("rate", [1e-3, 1e6])
def test_extreme_rates(rate):
    loss = lambda t: 1.0 * aj.poisson_weak(t)
    assert aj.grad_estimate(loss)(rate, KEY) == 1


@pytest.mark.parametrize("strategy", [aj.enum, aj.weak])
@pytest.mark.parametrize("p", [0.0, 1.0])
def test_exact_at_the_ends_of_the_interval(strategy, p):
    loss = lambda p: 3.0 * strategy(aj.Bernoulli(p)) + strategy(aj.Binomial(4, p))
    np.testing.assert_allclose(aj.value_and_grad_estimate(loss)(p, KEY), (7 * p, 7), rtol=1e-5)


@pytest.mark.parametrize("strategy", [aj.enum, aj.weak, aj.reinforce, aj.sample])
def test_a_masked_outcome_contributes_nothing(strategy):
    costs = jnp.array([1.0, jnp.inf, 3.0])
    loss = lambda t: costs[strategy(aj.Categorical(logits=jnp.array([t[0], -jnp.inf, t[1]])))]
    assert_unbiased(loss, jnp.zeros(2), lambda t: jax.nn.softmax(t) @ costs[::2])


@pytest.mark.parametrize("strategy", [aj.enum, aj.weak, aj.reinforce, aj.disarm])
@pytest.mark.parametrize("logit", [200.0, jnp.inf])
def test_a_saturated_logit(strategy, logit):
    loss = lambda t: t * strategy(aj.Bernoulli(logits=t + logit))
    assert aj.value_and_grad_estimate(loss)(2.0, KEY) == (2, 1)


@pytest.mark.parametrize("m", [1, 3])
def test_a_random_subset_of_the_alternatives(m):
    def loss(p):
        step = lambda s, _: (s + aj.weak(aj.Bernoulli(p), alternatives=m).sum(), None)
        return lax.scan(step, 0.0, length=4)[0] ** 2

    mean = lambda p: 4 * (p * (1 - p)).sum() + 16 * p.sum() ** 2
    assert_unbiased(loss, jnp.array([0.2, 0.7]), mean)


def test_importance_runs_what_follows_only_on_values_of_the_target():
    loss = lambda t: jnp.log(aj.importance(aj.Gamma(t, 1.0), aj.Normal(2.0, 3.0)))
    assert_unbiased(loss, 2.0, digamma, resolution=0.15)


@pytest.mark.parametrize(
    ("p", "q"),
    [
        (aj.Normal(0.0, 1.0), aj.Exponential(1.0)),
        (aj.Poisson(1.0), aj.Binomial(5, 0.5)),
        (aj.Categorical(jnp.array([0.5, 0.5])), aj.Categorical(jnp.array([1.0, 0.0]))),
    ],
)
def test_importance_reports_a_proposal_that_is_too_narrow(p, q):
    with pytest.raises(aj.ParameterError, match="must reach every value"):
        aj.grad_estimate(lambda t: t * aj.importance(p, q))(1.0, KEY)


def test_marsaglia_and_tsang():
    def gamma(a):
        d, root = a - 1 / 3, jnp.sqrt(9 * a - 3)
        transform = lambda e: d * (1 + e / root) ** 3

        def log_prob(x):
            v = jnp.cbrt(x / d)
            return stats.norm.logpdf(root * (v - 1)) - jnp.log(3 * d * v**2 / root)

        proposal = aj.CustomDistribution(lambda key: transform(jax.random.normal(key)), log_prob)
        return aj.reparam_reject(aj.Normal(0.0, 1.0), transform, aj.Gamma(a, 1.0), proposal, 1.06)

    for a in 1.2, 4.0:
        slopes = assert_unbiased(lambda a: gamma(a) ** 2, a, lambda a: a * (a + 1), resolution=0.05)
        assert slopes.std() < 2 * (2 * a + 1)  # The score alone has several times this.


def test_rejection_where_proposals_cross_the_edge_of_the_target():
    def loss(t):
        target, proposal = aj.Exponential(t), aj.StudentT(2.0, 1 / t, 1.0)
        return aj.reparam_reject(
            aj.StudentT(2.0, 0.0, 1.0), lambda e: e + 1 / t, target, proposal, 8.0
        )

    assert_unbiased(loss, 1.5, lambda t: 1 / t, n=20_000, resolution=0.2)


def test_rejection_accepts_each_element_on_its_own():
    def loss(t):
        noise, proposal = aj.Normal(jnp.zeros(30), 1.0), aj.Normal(t, 2.0)
        return aj.reparam_reject(noise, lambda e: t + 2 * e, aj.Normal(t, 1.0), proposal, 2.0).sum()

    np.testing.assert_allclose(aj.grad_estimate(loss)(jnp.zeros(30), KEY), 1, atol=1e-4)


@pytest.mark.parametrize(("bound", "message"), [(1.0, "is violated"), (1e30, "accepted nothing")])
def test_rejection_reports_a_bad_bound(bound, message):
    def loss(t):
        normal = aj.Normal(0.0, 1.0)
        return aj.reparam_reject(
            normal, lambda e: 2 * e, aj.Normal(t, 1.0), aj.Normal(0.0, 2.0), bound
        )

    with pytest.raises(aj.ParameterError, match=message):
        aj.grad_estimate(loss, num_samples=20)(0.0, KEY)


@pytest.mark.parametrize(
    "strategy", ["reparam", "reinforce", "enum", "leave_one_out", "importance"]
)
@pytest.mark.parametrize("num_samples", [1, 3])
@pytest.mark.one_in(3)
def test_second_derivatives(strategy, num_samples):
    case = CASES[strategy]
    loss = lambda t: t * (case.draw(t) + case.draw(t)) ** 2 + case.draw(t)
    second = jax.hessian(aj.estimate(loss, num_samples=num_samples))
    truth = jax.hessian(lambda t: t * (2 * case.square(t) + 2 * t**2) + t)(0.4)
    assert_mean(rows(lambda key: second(0.4, key), 60_000), truth)


@pytest.mark.parametrize("strategy", ["weak", "disarm", "implicit", "primitive", "reparam_reject"])
def test_second_derivatives_are_refused_elsewhere(strategy):
    loss = lambda t: t * CASES[strategy].draw(t)
    for second in jax.hessian(aj.estimate(loss)), jax.grad(jax.jit(aj.grad_estimate(loss))):
        with pytest.raises(aj.UnsupportedError, match="first derivatives only"):
            second(0.4, KEY)


def test_second_derivative_of_a_gamma_draw():
    second = jax.grad(jax.grad(aj.estimate(lambda a: aj.gamma_implicit(a, 1.0) ** 2)))
    assert_mean(rows(lambda key: second(2.0, key), 10_000), 2.0)


@pytest.mark.parametrize(
    "draw",
    [
        lambda t: aj.reparam(aj.Bernoulli(t)),
        lambda t: aj.enum(aj.Poisson(t)),
        lambda t: aj.weak(aj.Gamma(t, 1.0)),
        lambda t: aj.disarm(aj.Normal(t, 1.0)),
        lambda t: aj.implicit(aj.Poisson(t)),
        lambda t: aj.implicit(aj.Mixture(jnp.array([t, 1 - t]), aj.Poisson(jnp.ones(2)))),
    ],
)
def test_a_strategy_that_the_distribution_cannot_serve(draw):
    with pytest.raises(aj.UnsupportedError, match=r"(?s)lacks\. Use .*test_strategies\.py"):
        aj.grad_estimate(lambda t: 1.0 * draw(t))(0.5, KEY)


def test_rejection_where_the_target_has_edges_inside_its_support():
    def loss(t):
        target = aj.Mixture(jnp.array([t, 1 - t]), aj.Uniform(jnp.arange(2.0), jnp.arange(2.0) + 1))
        noise, proposal = aj.Normal(0.0, 1.0), aj.Normal(t, 1.0)
        return aj.reparam_reject(noise, lambda e: e + t, target, proposal, 6.0)

    assert_unbiased(loss, 0.6, lambda t: 1.5 - t, n=20_000)
