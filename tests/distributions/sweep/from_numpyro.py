"""NumPyro's distributions."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as nd
from numpyro.distributions import transforms as tf
from scipy import stats as st
from scipy.special import expit, logit

from tests.distributions.sweep import laws, native
from tests.distributions.sweep.judge import Case
from tests.distributions.sweep.native import first, gamma, total, tril, tril_total, two, vector


def _like(name, build):
    return native.CASES[name]._replace(build=build)


def _located(build, truth):
    return Case(build, truth, (0.3, 1.5), (30.0, 0.01))


def _cut(family, truth, far):
    build = lambda m, s, **ends: nd.TruncatedDistribution(family(m, s), **ends)
    return {
        f"{side} truncated {family.__name__}": Case(
            lambda m, s, ends=ends: build(m, s, **ends),
            lambda m, s, ends=ends: laws.truncated(truth(m, s), **ends),
            (0.3, 1.5),
            (sign * far, 1.0),
        )
        for side, ends, sign in [
            ("left", {"low": 0.0}, -1),
            ("right", {"high": 1.0}, 1),
            ("twice", {"low": 0.0, "high": 2.0}, -1),
        ]
    }


def _matrix(build, truth, extreme, read=lambda x: x[0, 0], **more):
    make = lambda n, a: build(n, scale_tril=tril(a, 0.5))
    return Case(make, truth, (4.0, 1.3), (extreme, 1.3), read, **more)


coin = lambda w: nd.Categorical(two(w))
last = lambda x: x[-1]
lognormal = lambda m, s: st.lognorm(s, scale=np.exp(m))
negative = lambda r, rate: st.nbinom(r, rate / (1 + rate))
wishart = lambda n, a: st.chi2(n, scale=a**2)
inverse_wishart = lambda n, a: st.invgamma((n - 1) / 2, scale=a**2 / 2)
squared = lambda x: x[0, 0] ** 2
related = lambda r: jnp.array([[1.0, r], [r, 1.0]])
zeros = lambda gate, law: laws.either(gate, laws.point(0), law)

SCALAR = {
    "AsymmetricLaplace": Case(
        nd.AsymmetricLaplace,
        lambda m, s, k: st.laplace_asymmetric(k, m, s),
        (0.3, 1.5, 2.0),
        (0.3, 0.01, 30.0),
    ),
    "AsymmetricLaplaceQuantile": Case(
        nd.AsymmetricLaplaceQuantile,
        lambda m, s, q: st.laplace_asymmetric(np.sqrt(q / (1 - q)), m, s / np.sqrt(q * (1 - q))),
        (0.3, 1.5, 0.3),
        (0.3, 1.5, 0.01),
    ),
    "Beta": _like("Beta, small", nd.Beta),
    "BetaProportion": Case(
        nd.BetaProportion, lambda m, n: st.beta(m * n, n - m * n), (0.3, 5.0), (0.3, 1e5)
    ),
    "Cauchy": _located(nd.Cauchy, st.cauchy),
    "Chi2": Case(nd.Chi2, st.chi2, (3.0,), (1e6,)),
    "Dagum": Case(
        nd.Dagum, lambda p, a, b: st.burr(a, p, 0, b), (2, 3, 1.5), (0.03, 1, 1.5), at=(0.1, 0.1)
    ),
    "Delta": Case(nd.Delta, lambda v: st.norm(v, 1e-2), None, (0.3,), at=(0, 1), refuses="jumping"),
    "DoublyTruncatedPowerLaw": Case(
        lambda a: nd.DoublyTruncatedPowerLaw(a, 1.0, 5.0),
        lambda a: lambda x: (np.clip(x, 1, 5) ** (a + 1) - 1) / (5 ** (a + 1) - 1),
        (-2.0,),
        (-30.0,),
    ),
    "Exponential": _like("Exponential", nd.Exponential),
    "FoldedDistribution": Case(
        lambda m, s: nd.FoldedDistribution(nd.Normal(m, s)),
        lambda m, s: laws.folded(st.norm(m, s)),
        (0.8, 1.5),
        (-30.0, 0.1),
    ),
    "Gamma": _like("Gamma", nd.Gamma),
    "Gompertz": Case(nd.Gompertz, lambda c, r: st.gompertz(c, 0, 1 / r), (0.5, 2), (1e-4, 2)),
    "Gumbel": _located(nd.Gumbel, st.gumbel_r),
    "HalfCauchy": Case(nd.HalfCauchy, lambda s: st.halfcauchy(0, s), (1.5,), (1e-5,)),
    "HalfNormal": Case(nd.HalfNormal, lambda s: st.halfnorm(0, s), (1.5,), (1e-5,)),
    "InverseGamma": Case(nd.InverseGamma, lambda a, b: st.invgamma(a, 0, b), (3, 2), (1e5, 2)),
    "Kumaraswamy": Case(nd.Kumaraswamy, laws.kumaraswamy, (2, 3), (0.05, 0.05), at=(0.5, 0.2)),
    "Laplace": _located(nd.Laplace, st.laplace),
    "Levy": Case(lambda s: nd.Levy(0.0, s), lambda s: st.levy(0, s), (1.5,), (1e-4,)),
    "Levy that moves": Case(nd.Levy, st.levy, (0.5, 1.5), refuses="jumping"),
    "LogNormal": Case(nd.LogNormal, lognormal, (0.3, 0.5), (-30.0, 15.0), at=(1e-8, 1e-8)),
    "LogUniform": Case(nd.LogUniform, st.loguniform, (0.5, 3), (1e-6, 3), refuses="jumping"),
    "Logistic": _located(nd.Logistic, st.logistic),
    "LowerTruncatedPowerLaw": Case(
        lambda a: nd.LowerTruncatedPowerLaw(a, 1.0), lambda a: st.pareto(-a - 1), (-3.0,), (-300.0,)
    ),
    "Normal": _like("Normal", nd.Normal),
    "Pareto": Case(lambda a: nd.Pareto(1.0, a), st.pareto, (3.0,), (1e3,)),
    "RelaxedBernoulliLogits": Case(
        lambda t, x: nd.RelaxedBernoulli(t, logits=x),
        lambda t, x: laws.rising(st.logistic(x / t, 1 / t), logit, 0, 1),
        (0.7, 0.5),
        (0.05, 1.0),
        at=(0.5, 0.2),
    ),
    "SoftLaplace": _located(nd.SoftLaplace, st.hypsecant),
    "StudentT": _like("StudentT", nd.StudentT),
    "TransformedDistribution": Case(
        lambda m, s: nd.TransformedDistribution(
            nd.Normal(0.0, 1.0),
            [tf.AffineTransform(m, s), tf.SigmoidTransform(), tf.AffineTransform(1.0, 2.0)],
        ),
        lambda m, s: laws.rising(st.norm(m, s), lambda x: logit((x - 1) / 2), 1, 3),
        (0.3, 1.5),
        (10.0, 30.0),
        at=(2.0, 0.5),
    ),
    "TruncatedPolyaGamma": Case(
        lambda s: nd.TransformedDistribution(nd.TruncatedPolyaGamma(), tf.AffineTransform(0.0, s)),
        laws.polya_gamma,
        (1.5,),
        refuses="jumping",
    ),
    "Uniform": _like("Uniform", nd.Uniform),
    "VonMises": _like("VonMises across its wrap", nd.VonMises),
    "Weibull": Case(nd.Weibull, lambda s, k: st.weibull_min(k, 0, s), (1.5, 2), (1.5, 200)),
    "Weibull, small": Case(
        nd.Weibull, lambda s, k: st.weibull_min(k, 0, s), None, (1.5, 0.05), at=(1e3, 500.0)
    ),
    **_cut(nd.Normal, st.norm, 8.0),
    **_cut(nd.Laplace, st.laplace, 20.0),
    **_cut(nd.Logistic, st.logistic, 20.0),
    **_cut(nd.Cauchy, st.cauchy, 30.0),
    **_cut(nd.SoftLaplace, st.hypsecant, 12.0),
    **{
        f"{side} truncated Gamma": Case(
            lambda a, r, ends=ends: nd.TruncatedGamma(a, r, **ends),
            lambda a, r, ends=ends: laws.truncated(gamma(a, r), **ends),
            (2.0, 1.5),
            extreme,
        )
        for side, ends, extreme in [
            ("left", {"low": 1.0}, (2.0, 20.0)),
            ("right", {"high": 1.0}, (15.0, 1.0)),
            ("twice", {"low": 1.0, "high": 2.0}, (2.0, 20.0)),
        ]
    },
}

COUNTS = {
    "BernoulliProbs": _like("Bernoulli", nd.Bernoulli),
    "BernoulliLogits": _like("Bernoulli logits", lambda t: nd.Bernoulli(logits=t)),
    "BetaBinomial": Case(
        lambda a, b: nd.BetaBinomial(a, b, 9),
        lambda a, b: st.betabinom(9, a, b),
        (2, 3),
        (2e3, 3e3),
    ),
    "BetaBinomial of 500": Case(
        lambda a, b: nd.BetaBinomial(a, b, 500),
        lambda a, b: laws.finite(st.betabinom(500, a, b).pmf(np.arange(501))),
        (2, 3),
        (0.03, 0.05),
    ),
    "BetaNegativeBinomial": Case(
        nd.BetaNegativeBinomial, laws.beta_negative_binomial, (3, 8, 4), (300, 800, 400)
    ),
    "BinomialProbs": _like("Binomial of 1e6", lambda p: nd.Binomial(10**6, p)),
    "BinomialLogits": _like("Binomial of 50", lambda t: nd.Binomial(50, logits=t)),
    "CategoricalProbs": _like("Categorical", lambda a, b: nd.Categorical(vector(a, 1 - a - b, b))),
    "CategoricalLogits": _like("Categorical logits", lambda *t: nd.Categorical(logits=vector(*t))),
    "DirichletMultinomial": Case(
        lambda a, b: nd.DirichletMultinomial(vector(a, b, 1), 9),
        lambda a, b: st.betabinom(9, a, b + 1),
        (2, 3),
        (0.1, 0.03),
        first,
    ),
    "GammaPoisson": Case(nd.GammaPoisson, negative, (3.0, 0.5), (1e5, 0.5)),
    "GeometricProbs": _like("Geometric", nd.Geometric),
    "GeometricLogits": Case(
        lambda t: nd.Geometric(logits=t), lambda t: st.geom(expit(t), -1), (-0.5,), (-12.0,)
    ),
    "MultinomialProbs": Case(
        lambda p: nd.Multinomial(30, two(p)), lambda p: st.binom(30, p), (0.3,), (1e-3,), first
    ),
    "MultinomialLogits": Case(
        lambda t: nd.Multinomial(30, logits=vector(t, 0)),
        lambda t: st.binom(30, expit(t)),
        (0.3,),
        (6.0,),
        first,
    ),
    "NegativeBinomial2": Case(
        nd.NegativeBinomial2, lambda m, r: negative(r, r / m), (4.0, 3.0), (4.0, 1e6)
    ),
    "NegativeBinomialProbs": Case(
        nd.NegativeBinomialProbs, lambda r, p: st.nbinom(r, 1 - p), (3.0, 0.6), (0.05, 0.99)
    ),
    "NegativeBinomialLogits": Case(
        nd.NegativeBinomialLogits, lambda r, t: st.nbinom(r, expit(-t)), (3.0, 0.5), (3.0, 9.0)
    ),
    "OrderedLogistic": Case(
        lambda x: nd.OrderedLogistic(x, vector(0, 1)),
        lambda x: laws.finite(np.diff([0, expit(-x), expit(1 - x), 1])),
        (0.3,),
        (6.0,),
    ),
    "Poisson": _like("Poisson", nd.Poisson),
}

MIXTURES = {
    "MixtureSameFamily": _like(
        "Mixture", lambda w, m, s: nd.MixtureSameFamily(coin(w), nd.Normal(vector(0, m), s))
    ),
    "MixtureSameFamily of LogNormals": Case(
        lambda w, m: nd.MixtureSameFamily(coin(w), nd.LogNormal(vector(0, m), 0.1)),
        lambda w, m: laws.either(w, lognormal(0, 0.1), lognormal(m, 0.1)),
        (0.3, 0.2),
        (0.3, 2.0),
    ),
    "MixtureSameFamily of vectors": Case(
        lambda w, m, s: nd.MixtureSameFamily(
            coin(w), nd.Normal(jnp.outer(vector(0, m), jnp.ones(3)), s).to_event(1)
        ),
        native.normals,
        (0.3, 2.0, 1.0),
        (0.3, 2.0, 0.05),
        first,
    ),
    "MixtureGeneral": Case(
        lambda w, r: nd.MixtureGeneral(
            coin(w), [nd.Uniform(-2.0, -1.0), nd.HalfNormal(r)], support=nd.constraints.real
        ),
        lambda w, r: laws.either(w, st.uniform(-2, 1), st.halfnorm(0, r)),
        (0.3, 1.5),
        (0.02, 30.0),
    ),
    "DiscreteUniform": Case(
        lambda w: nd.MixtureGeneral(
            coin(w),
            [nd.DiscreteUniform(-2, 1), nd.DiscreteUniform(4, 5)],
            support=nd.constraints.integer_interval(-2, 5),
        ),
        lambda w: laws.either(w, st.randint(-2, 2), st.randint(4, 6)),
        (0.3,),
        (1e-3,),
    ),
    "ZeroInflatedPoisson": Case(
        nd.ZeroInflatedPoisson, lambda g, r: zeros(g, st.poisson(r)), (0.3, 2.5), (0.3, 1e5)
    ),
    "ZeroInflatedLogits": Case(
        lambda g, p: nd.ZeroInflatedDistribution(nd.Binomial(4, p), gate_logits=g),
        lambda g, p: zeros(expit(g), st.binom(4, p)),
        (-0.5, 0.6),
        (-12.0, 0.999),
    ),
    "ZeroInflatedNegativeBinomial2": Case(
        lambda g, m: nd.ZeroInflatedNegativeBinomial2(m, 3.0, gate=g),
        lambda g, m: zeros(g, negative(3, 3 / m)),
        (0.3, 4.0),
        (0.3, 1e4),
    ),
    "HurdlePoisson": Case(
        nd.HurdlePoisson,
        lambda g, r: zeros(g, laws.nonzero(st.poisson(r))),
        (0.3, 2.5),
        (0.3, 0.05),
    ),
    "HurdleGamma": Case(
        nd.HurdleGamma,
        lambda g, a, r: zeros(g, gamma(a, r)),
        (0.3, 2, 3),
        (0.3, 0.03, 3),
        at=(0.1, 0.1),
    ),
    "HurdleLogNormal": Case(
        nd.HurdleLogNormal,
        lambda g, m, s: zeros(g, lognormal(m, s)),
        (0.3, 0.3, 0.5),
        (0.3, 5, 0.01),
    ),
}

VECTORS = {
    "CAR": Case(
        lambda m, r, t: nd.CAR(vector(m, 0), r, t, 1 - np.eye(2)),
        lambda m, r, t: st.norm(m, np.sqrt(2 / (t * (1 - r)))),
        (0.3, 0.5, 2.0),
        (0.3, 0.99, 2.0),
        total,
    ),
    "CirculantNormal": Case(
        lambda m, a, b: nd.CirculantNormal(vector(m, 0, 0), vector(a, b, b)),
        lambda m, a, b: st.norm(m, np.sqrt(3 * a + 6 * b)),
        (0.3, 2.0, 0.5),
        (0.3, 2.0, 1.9),
        total,
        refuses="jumping",
    ),
    "Dirichlet": _like("Dirichlet, small", lambda *a: nd.Dirichlet(vector(*a))),
    "EulerMaruyama": Case(
        lambda m, k, s: nd.EulerMaruyama(jnp.arange(2.0), lambda x, _: (-k * x, s), nd.Normal(m)),
        lambda m, k, s: st.norm(m * (1 - k), np.hypot(1 - k, s)),
        (0.8, 0.4, 0.5),
        (5.0, 0.9, 0.1),
        last,
    ),
    "EulerMaruyama from an edge that moves": Case(
        lambda t: nd.EulerMaruyama(jnp.arange(2.0), lambda x, _: (-x, 0.5), nd.Uniform(0.0, t)),
        lambda t: st.uniform(0, t),
        (1.5,),
        read=first,
        refuses="jumping",
    ),
    "ExpandedDistribution": Case(
        lambda m, s: nd.LogNormal(m, s).expand((2, 2)).to_event(1),
        lambda m, s: lognormal(2 * m, np.sqrt(2) * s),
        (0.3, 0.5),
        (5.0, 0.01),
        lambda x: x[0, 0] * x[1, 1],
    ),
    "GaussianCopula": Case(
        lambda r, s: nd.GaussianCopula(nd.Exponential(jnp.full(2, s)), related(r)),
        lambda r, s: laws.copula_maximum(r, st.expon(0, 1 / s)),
        (0.5, 2.0),
        (0.95, 1e3),
        jnp.max,
    ),
    "GaussianCopulaBeta": Case(
        lambda r: nd.GaussianCopulaBeta(jnp.full(2, 2.0), jnp.full(2, 3.0), related(r)),
        lambda r: laws.copula_maximum(r, st.beta(2, 3)),
        (0.5,),
        (-0.9,),
        jnp.max,
    ),
    "GaussianRandomWalk": Case(
        lambda s: nd.GaussianRandomWalk(s, 2),
        lambda s: st.chi2(1, 0, 2 * s**2),
        (1.5,),
        (1e-3,),
        lambda x: x[-1] ** 2,
    ),
    "GaussianStateSpace": Case(
        lambda a, s: nd.GaussianStateSpace(2, a * jnp.eye(1), scale_tril=s * jnp.eye(1)),
        lambda a, s: st.chi2(1, 0, s**2 * (1 + a**2)),
        (0.8, 1.5),
        (5.0, 0.01),
        lambda x: x[-1, 0] ** 2,
    ),
    "Independent": Case(
        lambda m, s: nd.Cauchy(vector(m, 0), s).to_event(1),
        lambda m, s: st.cauchy(m, 2 * s),
        (0.8, 1.5),
        (30.0, 0.01),
        total,
    ),
    "InverseWishart": _matrix(nd.InverseWishart, inverse_wishart, 300.0),
    "InverseWishartCholesky": _matrix(nd.InverseWishartCholesky, inverse_wishart, 300.0, squared),
    "LKJ": Case(
        lambda eta: nd.LKJ(2, eta),
        lambda eta: st.beta(0.5, eta),
        (2.0,),
        (300.0,),
        lambda x: x[1, 0] ** 2,
    ),
    "LKJCholesky": Case(
        lambda eta: nd.LKJCholesky(2, eta),
        lambda eta: st.beta(0.5, eta),
        (0.6,),
        (0.1,),
        lambda x: x[1, 0] ** 2,
        (0.5, 0.2),
        refuses="extreme",
    ),
    "LowRankMultivariateNormal": Case(
        lambda m, f, d: nd.LowRankMultivariateNormal(
            vector(m, 0), jnp.full((2, 1), f), vector(d, 1)
        ),
        lambda m, f, d: st.norm(m, np.sqrt(4 * f**2 + d + 1)),
        (0.8, 0.7, 0.5),
        (30.0, 10.0, 0.01),
        total,
    ),
    "MatrixNormal": Case(
        lambda m, a, b: nd.MatrixNormal(m * jnp.eye(2), tril(a, b), jnp.eye(2)),
        tril_total,
        (0.8, 1.2, 0.5),
        (30, 0.1, 10),
        lambda x: x[:, 0].sum(),
    ),
    "MultivariateNormal": _like(
        "MultivariateNormal",
        lambda m, a, b: nd.MultivariateNormal(vector(m, 0), scale_tril=tril(a, b)),
    ),
    "MultivariateStudentT": Case(
        lambda n, m, a: nd.MultivariateStudentT(n, vector(m, 0), tril(a, 0.5)),
        st.t,
        (3.0, 0.8, 1.5),
        (0.7, 0.8, 1.5),
        first,
    ),
    "ProjectedNormal": Case(
        lambda *c: nd.ProjectedNormal(vector(*c)), laws.projected, (0.8, 1.5), (20.0, 30.0), first
    ),
    "SineBivariateVonMises": Case(
        lambda m, a, b, r: nd.SineBivariateVonMises(m, 0.0, a, b, r),
        laws.bivariate_angle,
        (2.0, 1.5, 2.0, 0.8),
        (0.5, 60.0, 80.0, 45.0),
        first,
        forward=True,
    ),
    "SineSkewed": Case(
        lambda m, k, s: nd.SineSkewed(nd.VonMises(m[None], k[None]).to_event(1), s[None]),
        lambda m, k, s: laws.angle(m, k, lambda x: 1 + s * np.sin(x - m)),
        (2.0, 1.5, 0.5),
        (0.5, 300.0, 0.9),
        first,
    ),
    "Wishart": _matrix(nd.Wishart, wishart, 1e3),
    "WishartCholesky": _matrix(nd.WishartCholesky, wishart, 1.1, squared, refuses="extreme"),
    "ZeroSumNormal": Case(
        lambda s: nd.ZeroSumNormal(s, (3,)),
        lambda s: st.chi2(2, 0, s**2),
        (1.5,),
        (1e-3,),
        lambda x: x @ x,
    ),
}

UNFIT = {
    name: Case(build, st.norm, (0.3,), refuses="ordinary")
    for name, build in {
        "MaskedDistribution": lambda m: nd.Normal(m).mask(False),
        "LeftCensoredDistribution": lambda m: nd.LeftCensoredDistribution(nd.Normal(m), True),
        "RightCensoredDistribution": lambda m: nd.RightCensoredDistribution(nd.Normal(m), True),
        "IntervalCensoredDistribution": lambda m: nd.IntervalCensoredDistribution(
            nd.Normal(m), True, False
        ),
    }.items()
}

CASES = SCALAR | COUNTS | MIXTURES | VECTORS | UNFIT
