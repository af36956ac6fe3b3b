"""Tails, pivots, totals that are drawn, and strict promotion."""

from contextlib import suppress

import distrax as dx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as nd
import pytest
from jax import lax
from jax.scipy.stats import norm
from scipy import stats as st

import adev_jax as aj
from tests.distributions.families import FAMILIES, INF, SCALARS, cut, shares, stack, three
from tests.truth import KEY, assert_mean, assert_unbiased, rows

TAILS = {
    "Gumbel": (lambda: aj.Gumbel(0, 1), st.gumbel_r(), [-60, -4, 0, 200]),
    "Laplace": (lambda: aj.Laplace(0, 1), st.laplace(), [-1e6, -80, 0, 1e6]),
    "Logistic": (lambda: aj.Logistic(0, 1), st.logistic(), [-1e6, -80, 0, 1e6]),
    "LogNormal": (lambda: aj.LogNormal(0, 2), st.lognorm(2), [-1, 0, 1e-8, 1e30]),
    "TruncatedNormal": (
        lambda: aj.TruncatedNormal(0, 1, -INF, -8),
        cut(0, 1, -INF, -8),
        [-12, -8.1, 0],
    ),
    "NegativeBinomial": (
        lambda: aj.NegativeBinomial(20, 0.6),
        st.nbinom(20, 0.4),
        [-1, 0, 2.5, 30, 900],
    ),
    "rare successes": (
        lambda: aj.NegativeBinomial(0.5, 1e-9),
        st.nbinom(0.5, 1 - 1e-9),
        [0, 1, 50],
    ),
}


@pytest.mark.parametrize("name", TAILS)
@pytest.mark.one_in(3)
def test_the_tails(name):
    build, law, x = TAILS[name]
    log_prob, cdf = jax.jit(lambda x: (build().log_prob(x), build().cdf(x)))(jnp.float32(x))
    truth = law.logpmf(x) if hasattr(law, "pmf") else law.logpdf(x)
    truth = -np.abs(x) - np.log(2) if name == "Laplace" else truth  # SciPy's underflows.
    np.testing.assert_allclose(log_prob, truth, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(cdf, law.cdf(x), rtol=1e-4, atol=1e-37)
    assert list(jax.jit(build().cdf)(stack(-INF, INF))) == [0, 1]


@pytest.mark.parametrize("strategy", [aj.reparam, aj.reinforce])
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.one_in(2)
def test_a_normal_that_is_cut_a_hundred_scales_out(strategy, side):
    """The mean is `s / a - 2 s / a**3 + ...`, at a depth of `a = m / s`."""
    ends = sorted([0, side * INF])
    loss = lambda t: side * 1e4 * strategy(aj.TruncatedNormal(-side * t[0], t[1] / 100, *ends))
    mean = lambda t: t[1] ** 2 / t[0] - 2e-4 * t[1] ** 4 / t[0] ** 3
    assert_unbiased(loss, stack(1.0, 1.0), mean, n=100_000)


@pytest.mark.parametrize("ends", [(12, 12.25), (-30.0625, -30), (-INF, -11)])
def test_an_interval_far_out(ends):
    d, law, shares = aj.TruncatedNormal(0, 1, *ends), st.truncnorm(*ends), np.array([0.1, 0.5, 0.9])
    x = np.float32(law.ppf(shares))
    at, log_prob, cdf = jax.jit(lambda: (d.from_noise(stack(*shares)), d.log_prob(x), d.cdf(x)))()
    np.testing.assert_allclose(at, x, rtol=1e-6)
    np.testing.assert_allclose([log_prob, cdf], [law.logpdf(x), law.cdf(x)], rtol=1e-5, atol=1e-6)


@pytest.mark.slow
def test_the_floor_of_a_draw_whose_end_moves():
    loss = lambda low: jnp.floor(aj.sample(aj.TruncatedNormal(0.0, 1.0, low, 2.5))) + 1
    above = lambda x: norm.cdf(2.5) - norm.cdf(x)
    assert_unbiased(loss, -0.5, lambda low: above(jnp.arange(3.0)).sum() / above(low))


@pytest.mark.slow
def test_a_low_threshold_on_a_wide_log_normal():
    loss = lambda c: jnp.where((x := aj.sample(aj.LogNormal(0.0, 6.0))) > c, jnp.log(x), 0)
    slope = aj.grad_estimate(loss, num_samples=10_000)(0.01, KEY)
    np.testing.assert_allclose(slope, -np.log(0.01) * st.lognorm(6).pdf(0.01), rtol=1e-3)


def test_the_mass_of_counts():
    x = np.array([[1, 2, 2], [5, 0, 0], [1, 1, 1], [6, -1, 0], [1.5, 1.5, 2]])
    d = aj.Multinomial(5, shares(0.4))
    truth = [*st.multinomial(5, three(0.4)).logpmf(x[:2]), *[-INF] * 3]
    np.testing.assert_allclose(jax.jit(d.log_prob)(x), truth, rtol=1e-5)
    with pytest.raises(aj.ParameterError, match="3 outcomes"):
        d.log_prob(jnp.array([5]))


@pytest.mark.parametrize("name", [x for x in SCALARS if x.startswith(("L", "Gu", "Tr"))])
@pytest.mark.one_in(3)
def test_a_pivot_whose_parameters_move(name):
    build, law = SCALARS[name]
    loss = lambda t: 1.0 * (aj.boundary(build(t)) > 1.5 - 2 * t)
    mean = lambda t: law(t).sf(1.5 - 2 * t)
    slopes = rows(lambda key: aj.grad_estimate(loss)(0.4, key), 8)
    assert_mean(slopes, (mean(0.4001) - mean(0.3999)) / 2e-4)


@pytest.mark.slow
def test_the_curvature_at_a_log_normal_pivot():
    def mean(t):
        z = (t[0] - jnp.log(t[2])) / t[1]
        return jnp.exp(t[0] + t[1] ** 2 / 2) * norm.cdf(z + t[1]) - t[2] * norm.cdf(z)

    loss = lambda t: jax.nn.relu(aj.boundary(aj.LogNormal(*t[:2])) - t[2])
    theta = stack(0.3, 0.5, 1.5)
    second = jax.hessian(aj.estimate(loss, num_samples=2))
    assert_mean(rows(lambda key: second(theta, key), 200_000), jax.hessian(mean)(theta))


@pytest.mark.parametrize("chance", [0.0, 0.3])
@pytest.mark.parametrize("family", ["Multinomial", "NegativeBinomial"])
@pytest.mark.one_in(4)
def test_a_weak_derivative(family, chance):
    if family == "Multinomial":
        build = lambda t: aj.Multinomial(jnp.array([0, 4]), stack(t[0], t[1], 1 - t.sum()))
        loss = lambda t: 1.0 * (aj.weak(build(t)) @ jnp.array([3, 1, 0])).sum() ** 2
        mean = lambda t: 4 * (9 * t[0] + t[1]) + 12 * (3 * t[0] + t[1]) ** 2
    else:
        loss = lambda t: 0.5 ** aj.weak(aj.NegativeBinomial(t[1], t[0]))
        mean = lambda t: ((1 - t[0]) / (1 - t[0] / 2)) ** t[1]
    assert_unbiased(loss, stack(chance, 0.6), mean, n=20_000)


@pytest.mark.slow
def test_the_weak_derivative_in_logits():
    loss = lambda t: 0.5 ** aj.weak(aj.NegativeBinomial(t[1], logits=t[0]))
    assert_unbiased(loss, stack(0.5, 0.6), lambda t: (1 + jnp.exp(t[0]) / 2) ** -t[1], n=20_000)


two = lambda p: stack(p, 1 - p)
COUNTS = {
    "ours": lambda n, p: aj.Multinomial(n, two(p)),
    "NumPyro": lambda n, p: nd.Multinomial(n, two(p), total_count_max=6),
    "without a maximum": lambda n, p: nd.Multinomial(n, logits=jnp.log(two(p))),
    "Distrax": lambda n, p: dx.Multinomial(n, probs=two(p)),
    "expanded": lambda n, p: nd.Multinomial(n, two(p), total_count_max=6).expand((1,)),
    "Dirichlet": lambda n, p: nd.DirichletMultinomial(two(p), n, total_count_max=6),
    "Binomial": nd.Binomial,
    "BetaBinomial": lambda n, p: nd.BetaBinomial(p, 1 - p, n),
    "zero-inflated": lambda n, p: nd.ZeroInflatedDistribution(nd.Binomial(n, 1.0), gate=1 - p),
}


@pytest.mark.parametrize("name", COUNTS)
@pytest.mark.slow
def test_a_total_that_is_drawn(name):
    loss = lambda t: 1.0 * aj.sample(COUNTS[name](aj.sample(aj.Binomial(6, t[0])), t[1])).ravel()[0]
    assert_unbiased(loss, stack(0.4, 0.3), lambda t: 6 * t[0] * t[1], n=20_000, num_samples=2)


def test_a_total_below_its_maximum():
    d = nd.Multinomial(2, two(0.3), total_count_max=6)
    assert aj.simulate(lambda _: aj.sample(d))(0.0, KEY).sum() == 2


def test_a_total_that_moves_is_refused():
    with pytest.raises(aj.SmoothnessError):
        aj.check(lambda n: 1.0 * aj.sample(aj.Multinomial(n, two(0.3)))[0], 3.0)


@pytest.mark.parametrize(
    "build",
    [
        lambda: aj.LogNormal(0.0, 0.0),
        lambda: aj.TruncatedNormal(0.0, 1.0, 1.0, 1.0),
        lambda: aj.NegativeBinomial(0.0, 0.5),
        lambda: aj.NegativeBinomial(1.0, 1.0),
        lambda: aj.Multinomial(2.5, two(0.5)),
        lambda: aj.Multinomial(-1, two(0.5)),
        lambda: aj.Multinomial(2, jnp.ones(2)),
    ],
)
@pytest.mark.one_in(7)
def test_a_parameter_outside_its_domain(build):
    with pytest.raises(aj.ParameterError):
        build().sample(KEY)


MIXED = {
    **{name: build for name, (build, _) in FAMILIES.items()},
    "Mixture": lambda t: aj.Mixture(two(t), aj.Poisson(jnp.arange(2))),
    "Joint": lambda t: aj.Joint(aj.Bernoulli(t), lambda b: aj.Normal(b, t.astype(jnp.float16))),
    "two widths": lambda t: aj.Gamma(t, jnp.ones((), jnp.bfloat16)),
    "integer counts": lambda t: aj.NegativeBinomial(jnp.arange(1, 3), logits=t),
    "a traced total": lambda t: aj.Binomial(t.astype(int), t),
}


@pytest.mark.parametrize("name", MIXED)
@pytest.mark.one_in(15)
def test_strict_promotion(name):
    def methods(t):
        x = (d := MIXED[name](t)).sample(KEY)
        others = [lambda: d.cdf(x), lambda: d.mean, d.entropy, lambda: aj.kl_divergence(d, d)]
        for ask in others[name == "Joint" :]:
            with suppress(aj.UnsupportedError):
                ask()
        return d.log_prob(x), d.sample(KEY, 2)

    def loss(t):
        d = MIXED[name](t)
        draws = [aj.sample(d, 2), aj.reinforce(lax.stop_gradient(d), jnp.int32(1))]
        draws += [] if name == "Joint" else [aj.importance(*[MIXED[name](jnp.float32(0.4))] * 2)]
        return sum(x.astype(float).sum() for x in jax.tree.leaves(draws))

    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        jax.eval_shape(methods, jnp.float32(0.4))
        jax.eval_shape(aj.estimate(loss), jnp.float32(0.4), KEY)
