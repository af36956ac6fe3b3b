"""Means, variances, entropies and divergences, against SciPy."""

import distrax as dx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as nd
import pytest
from jax import lax
from scipy import integrate, special
from scipy import stats as st

import adev_jax as aj
from tests.distributions.families import FAMILIES, INF, SCALARS, cut, stack, three
from tests.truth import KEY, assert_unbiased

NO_ENTROPY = "Binomial", "Poisson", "NegativeBinomial", "Multinomial", "long Multinomial"
close = lambda x, truth: np.testing.assert_allclose(x, truth, rtol=2e-5, atol=2e-6)


def summaries(name, d):
    moments = [] if name == "VonMises" else [d.mean, d.variance]
    return moments + ([] if name in NO_ENTROPY else [d.entropy()])


def true_summaries(name, law):
    mean = law.mean() if callable(law.mean) else law.mean
    variance = (
        law.var() if hasattr(law, "var") else np.diag(law.cov() if callable(law.cov) else law.cov)
    )
    moments = [] if name == "VonMises" else [mean, variance]
    return moments + ([] if name in NO_ENTROPY else [entropy_of(law)])


def entropy_of(law):
    """SciPy's formula for a truncated normal is NaN at an infinite end."""
    if getattr(getattr(law, "dist", None), "name", "") != "truncnorm":
        return law.entropy()
    return mean_under(law, lambda x: -law.logpdf(x))


def mean_under(law, fn):
    if hasattr(law, "pmf"):
        x = np.arange(law.isf(1e-13) + 1)
        return law.pmf(x) @ fn(x)
    x = np.linspace(*law.ppf([1e-13, 1 - 1e-13]), 100_001)
    return integrate.simpson(law.pdf(x) * fn(x), x=x)


def assert_agrees(ours, truth, t):
    """In value and in slope."""
    value, slope = jax.jit(lambda t: jax.jvp(ours, (t,), (1.0,)))(t)
    close(value, truth(t))
    np.testing.assert_allclose(slope, (truth(t + 1e-4) - truth(t - 1e-4)) / 2e-4, 2e-4, 2e-5)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.one_in(3)
def test_summaries(name):
    build, law = FAMILIES[name]
    ours = lambda t: jnp.hstack(summaries(name, build(t)))
    assert_agrees(ours, lambda t: np.hstack(true_summaries(name, law(t))), 0.4)


EXTREMES = {
    "Gamma": (lambda: aj.Gamma(1e7, 2.0), st.gamma(1e7, 0, 0.5)),
    "small Gamma": (lambda: aj.Gamma(1e-3, 2.0), st.gamma(1e-3, 0, 0.5)),
    "Beta": (lambda: aj.Beta(1e6, 2.0), st.beta(1e6, 2)),
    "StudentT": (lambda: aj.StudentT(1e6, 1.0, 2.0), st.t(1e6, 1, 2)),
    "Geometric": (lambda: aj.Geometric(1e-7), st.geom(1e-7, -1)),
    "VonMises": (lambda: aj.VonMises(0.0, 1e5), st.vonmises(1e5)),
    "a far tail": (lambda: aj.TruncatedNormal(0.0, 1.0, 30.0), cut(0, 1, 30, INF)),
    "no cut": (lambda: aj.TruncatedNormal(1.0, 2.0), st.norm(1, 2)),
    "a narrow cut": (lambda: aj.TruncatedNormal(0.0, 1e4, 1.0, 2.0), st.uniform(1, 1)),
}


@pytest.mark.parametrize("name", EXTREMES)
@pytest.mark.one_in(3)
def test_summaries_keep_their_digits(name):
    build, law = EXTREMES[name]
    ours = jax.jit(lambda: summaries(name, build()))()
    np.testing.assert_allclose(
        ours, true_summaries(name, law), rtol=1e-5, atol=1e-7 * (name == "a narrow cut")
    )


def test_the_moments_of_a_mixture():
    d = aj.Mixture(stack(0.25, 0.75, 0), aj.StudentT(stack(4, 3, 0.5), stack(0, 4, 9), 1.0))
    close(jax.jit(lambda d: (d.mean, d.variance))(d), (3, 0.25 * 2 + 0.75 * 3 + 3))


def test_moments_that_do_not_exist():
    d = aj.StudentT(stack(1, 2), 1.0, 1.0)
    np.testing.assert_array_equal(
        jax.jit(lambda d: [d.mean, d.variance])(d), [[np.nan, 1], [np.nan, INF]]
    )


def test_a_summary_has_the_shape_and_the_dtype_of_a_draw():
    def all_of(d):
        return d.sample(KEY), d.mean, d.variance, d.entropy(), aj.kl_divergence(d, d)

    half = jnp.ones((4, 2), jnp.bfloat16)
    vectors = lambda: aj.MultivariateNormal(half[0, 0], scale_tril=half[..., None] * half[0])
    for build, batch in (lambda: aj.Normal(half[0, 0], half), (4, 2)), (vectors, (4,)):
        types = jax.eval_shape(lambda build=build: all_of(build()))
        assert [x.shape for x in types] == [(4, 2)] * 3 + [batch] * 2
        assert {x.dtype for x in types} == {half.dtype}


CROSSED = [
    ("Exponential", "Gamma"), ("Gamma", "Exponential"), ("Laplace", "Normal"), ("Beta", "Uniform"),
    ("LogNormal", "Exponential"), ("TruncatedNormal", "Normal"), ("Uniform", "Normal"),
    ("Gamma", "TruncatedNormal with one end"), ("Logistic", "Normal"), ("Gumbel", "Normal"),
]  # fmt: skip
PAIRS = [(x, x) for x in SCALARS if x not in ("StudentT", "Logistic")] + CROSSED


@pytest.mark.parametrize("names", PAIRS, ids=" from ".join)
@pytest.mark.one_in(4)
def test_a_divergence(names):
    (q, of_q), (p, of_p) = map(SCALARS.get, names)

    log = lambda law, x: law.logpmf(x) if hasattr(law, "pmf") else law.logpdf(x)
    is_steep = names == ("Exponential", "Gamma") or "Beta" in names  # At an end, for a fixed grid.

    def truth(t):
        a, b = of_q(t), of_p(t + 0.3)
        log_ratio = lambda x: log(a, x) - log(b, x)
        return a.expect(log_ratio) if is_steep else mean_under(a, log_ratio)

    assert_agrees(lambda t: aj.kl_divergence(q(t), p(t + 0.3)), truth, 0.4)


@pytest.mark.parametrize("name", ["Multinomial", "MultivariateNormal", "Dirichlet"])
@pytest.mark.one_in(2)
def test_the_divergence_of_vectors(name):
    build, law = FAMILIES[name]

    def truth(t):
        q, p = law(t), law(t + 0.3)
        if name == "Multinomial":
            return 5 * st.entropy(three(t), three(t + 0.3))
        if name == "Dirichlet":
            logs = special.digamma(q.alpha) - special.digamma(q.alpha.sum())
            return -q.entropy() - p.logpdf(q.mean()) - (p.alpha - 1) @ (logs - np.log(q.mean()))
        return np.trace(np.linalg.solve(p.cov, q.cov)) / 2 - p.logpdf(q.mean) - q.entropy()

    assert_agrees(lambda t: aj.kl_divergence(build(t), build(t + 0.3)), truth, 0.4)


def test_the_divergence_of_large_concentrations():
    kl = jax.jit(aj.kl_divergence)(aj.Gamma(1e6, 1.0), aj.Gamma(2e6, 2.0))
    np.testing.assert_allclose(kl, (1 - np.log(2)) / 2, rtol=1e-5)


MEANS = np.float32([[1, 2], [0, 3], [0, 0]])
FOREIGN = {
    "NumPyro": lambda m: nd.Normal(m, 1.0).to_event(1),
    "Distrax": dx.MultivariateNormalDiag,
    "a full matrix": lambda m: dx.MultivariateNormalTri(m, jnp.eye(2)),
    "a low rank": lambda m: nd.LowRankMultivariateNormal(m, jnp.zeros((2, 1)), jnp.ones(2)),
    "ours": lambda m: aj.MultivariateNormal(m, jnp.eye(2)),
}


@pytest.mark.parametrize("name", FOREIGN)
@pytest.mark.one_in(2)
def test_event_axes_are_summed(name):
    def divergences(m):
        d, others = FOREIGN[name](m), [FOREIGN[name](jnp.zeros(2)), aj.Normal(0.0, 1.0)]
        return [aj.kl_divergence(*pair) for x in others for pair in ((d, x), (x, d))]

    close(jax.jit(divergences)(MEANS), [(MEANS**2).sum(1) / 2] * 4)


masked = lambda t: aj.Categorical(logits=stack(t, -INF, 0))
half = aj.Bernoulli(logits=0.0)
EDGES = {
    "a mask": (lambda t: masked(t).entropy(), np.log(2)),
    "one mask": (lambda t: aj.kl_divergence(masked(t), masked(2 * t)), 0),
    "a zero": (lambda t: aj.Categorical(stack(t, 0.5 - t, 0.5)).entropy(), np.log(2)),
    "never": (lambda t: aj.Bernoulli(t).entropy() + aj.Bernoulli(logits=t - INF).entropy(), 0),
    "always": (lambda t: aj.Geometric(1 - t).entropy() + aj.Bernoulli(logits=t + INF).entropy(), 0),
    "from never": (lambda t: aj.kl_divergence(aj.Bernoulli(t), half), np.log(2)),
    "to never": (lambda t: aj.kl_divergence(half, aj.Bernoulli(t)), INF),
    "both never": (lambda t: aj.kl_divergence(aj.Bernoulli(t), aj.Bernoulli(logits=t - INF)), 0),
    "underflow": (lambda t: aj.kl_divergence(aj.Bernoulli(logits=t - 200), aj.Bernoulli(t)), INF),
    "to a tiny mass": (
        lambda t: aj.kl_divergence(half, aj.Bernoulli(logits=t - 200)),
        100 - np.log(2),
    ),
    "no trials": (lambda t: aj.kl_divergence(aj.Binomial(0, 0.5), aj.Binomial(0, t)), 0),
    "no events": (lambda t: aj.kl_divergence(aj.Poisson(t), aj.Poisson(2 + t)), 2),
    "to no events": (lambda t: aj.kl_divergence(aj.Poisson(1.0), aj.Poisson(t)), INF),
    "no successes": (lambda t: aj.NegativeBinomial(2.0, logits=t - INF).variance, 0),
    "no direction": (lambda t: aj.VonMises(0.0, t).entropy(), np.log(2 * np.pi)),
    "too wide": (lambda t: aj.kl_divergence(aj.Uniform(t, 2.0), aj.Uniform(0.0, 1.0)), INF),
    "other totals": (
        lambda t: aj.kl_divergence(*(aj.Multinomial(n, logits=stack(t, 0)) for n in (2, 3))),
        INF,
    ),
}


@pytest.mark.parametrize("name", EDGES)
@pytest.mark.one_in(3)
def test_at_an_edge(name):
    fn, truth = EDGES[name]
    value, slope = jax.jit(jax.value_and_grad(fn))(0.0)
    close(value, truth)
    assert np.isfinite(slope)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.one_in(18)
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_summary_is_smooth(name):
    build, supported = FAMILIES[name][0], name not in ("StudentT", "Logistic")

    def loss(t):
        d = build(u := jax.nn.sigmoid(aj.reparam(aj.Normal(t, 1.0))))
        kl = aj.kl_divergence(d, build((1 + u) / 2)) if supported else 0
        return jnp.hstack(summaries(name, d)).sum() + kl

    jax.eval_shape(jax.hessian(aj.estimate(loss)), 0.0, KEY)


def test_an_infinite_divergence_that_is_made_finite_is_a_jump():
    kl = lambda x: aj.kl_divergence(aj.Uniform(x, x + 1), aj.Uniform(0.0, 2.0))
    with pytest.raises(aj.SmoothnessError):
        aj.check(lambda t: jnp.exp(-kl(aj.reparam(aj.Normal(t, 1.0)))), 0.0)


def test_an_elbo_without_the_score_of_its_own_density():
    def loss(t):
        x = aj.sample(q := aj.Normal(*t))
        return lax.stop_gradient(q).log_prob(x) - aj.Normal(1.0, 2.0).log_prob(x)

    kl = lambda t: aj.kl_divergence(aj.Normal(*t), aj.Normal(1.0, 2.0))
    assert_unbiased(loss, stack(0, 1), kl, n=20_000)
    close(aj.grad_estimate(loss)(stack(1, 2), KEY), 0)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.one_in(24)
def test_a_distribution_behind_stop_gradient(name):
    def total(t):
        d = lax.stop_gradient(FAMILIES[name][0](t))
        return jnp.hstack([d.log_prob(d.sample(KEY, 2)), *summaries(name, d)]).sum()

    value, slope = jax.jit(jax.value_and_grad(total))(0.4)
    assert np.isfinite(value) and slope == 0


def test_a_subclass_keeps_its_own_mean():
    class Centred(aj.Normal):
        def __init__(self, mean):
            super().__init__(mean, 1.0)
            self.mean = jnp.asarray(mean)

    assert jax.jit(lambda d: d.mean + d.variance + aj.kl_divergence(d, d))(Centred(2.0)) == 3
    assert aj.grad_estimate(lambda t: aj.sample(Centred(t)))(0.0, KEY) == 1


class Doubled(aj.Normal):
    def from_noise(self, noise):
        return 2 * super().from_noise(noise)


@pytest.mark.parametrize(
    "ask",
    [
        lambda: aj.Poisson(1.0).entropy(),
        lambda: aj.VonMises(0.0, 1.0).mean,
        lambda: aj.Joint(half, aj.Bernoulli).variance,
        lambda: aj.CustomDistribution(jnp.sum, jnp.sum).entropy(),
        lambda: Doubled(0.0, 1.0).variance,
        lambda: aj.kl_divergence(Doubled(0.0, 1.0), aj.Normal(0.0, 1.0)),
        lambda: aj.kl_divergence(nd.Cauchy(), aj.Normal(0.0, 1.0)),
        lambda: aj.kl_divergence(aj.Binomial(2, 0.5), aj.Binomial(3, 0.5)),
    ],
)
def test_no_closed_form(ask):
    with pytest.raises(aj.UnsupportedError, match=r"(?s)closed form.*Estimate.*test_summaries"):
        ask()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: aj.Normal(0.0, -1.0).variance, "scale"),
        (lambda: aj.Exponential(-1.0).entropy(), "rate"),
        (lambda: aj.kl_divergence(half, aj.Bernoulli(2.0)), "probs"),
        (lambda: aj.kl_divergence(half, 0.5), "Expected a distribution"),
        (lambda: aj.kl_divergence(masked(0), aj.Categorical(stack(1))), "same size"),
        (lambda: aj.kl_divergence(*(aj.Poisson(jnp.ones(n)) for n in (2, 3))), "broadcast"),
    ],
)
def test_bad_arguments(ask, message):
    with pytest.raises(aj.ParameterError, match=message):
        ask()


def test_the_slope_of_a_divergence_in_one_real_total():
    divergence = lambda r: aj.kl_divergence(*map(aj.NegativeBinomial, (r, 3.0), (0.6, 0.3)))
    x = np.arange(200)
    exact = lambda r: special.rel_entr(st.nbinom(r, 0.4).pmf(x), st.nbinom(3, 0.7).pmf(x)).sum()
    close(jax.jit(jax.grad(divergence))(3.0), (exact(3.0001) - exact(2.9999)) / 2e-4)


def test_the_slope_of_a_divergence_at_a_tiny_rate():
    slope = jax.jit(jax.grad(lambda a: aj.kl_divergence(aj.Poisson(a), aj.Poisson(1.0))))
    close(slope(1e-20), np.log(1e-20))
