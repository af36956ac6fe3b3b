"""The library's own distributions."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats as st
from scipy.special import expit

import adev_jax as aj
from tests.distributions.sweep import laws
from tests.distributions.sweep.judge import Case

vector = lambda *entries: jnp.stack([jnp.asarray(x, float) for x in entries])
two = lambda w: vector(w, 1 - w)
first = lambda x: x[0]
total = lambda x: x.sum()
tril = lambda a, b: jnp.array([[a, 0.0], [b, 1.0]])
tril_total = lambda m, a, b: st.norm(m, np.hypot(a + b, 1))
gamma = lambda a, rate: st.gamma(a, scale=1 / rate)
normals = lambda w, m, s: laws.either(w, st.norm(0, s), st.norm(m, s))
cut_normal = lambda m, s, *ends: laws.truncated(st.norm(m, s), *ends)
share = lambda a, b, c: st.beta(a, b + c)


def _logistic(loc, scale, cut=lambda x: x):
    return aj.CustomDistribution(
        lambda key: cut(loc) + scale * jax.random.logistic(key),
        lambda x: jax.scipy.stats.logistic.logpdf(x, loc, scale),
    )


CASES = {
    "Bernoulli": Case(aj.Bernoulli, st.bernoulli, (0.3,), (1e-7,)),
    "Bernoulli logits": Case(
        lambda t: aj.Bernoulli(logits=t), lambda t: laws.by_logits(0, t), (0.3,), (12.0,)
    ),
    "Categorical": Case(
        lambda a, b: aj.Categorical(vector(a, 1 - a - b, b)),
        lambda a, b: laws.finite([a, 1 - a - b, b]),
        (0.2, 0.3),
        (1e-6, 0.3),
    ),
    "Categorical logits": Case(
        lambda *t: aj.Categorical(logits=vector(*t)), laws.by_logits, (0.3, -0.5, 1), (-1, 1, 13)
    ),
    "Categorical of 100": Case(
        lambda t: aj.Categorical(logits=t * jnp.arange(100)),
        lambda t: laws.by_logits(*t * np.arange(100)),
        (0.02,),
        (-2.0,),
    ),
    "Binomial": Case(lambda p: aj.Binomial(9, p), lambda p: st.binom(9, p), (0.3,), (0.9999,)),
    "Binomial of 50": Case(
        lambda t: aj.Binomial(50, logits=t), lambda t: st.binom(50, expit(t)), (0.3,), (9.0,)
    ),
    "Binomial of 1e6": Case(
        lambda p: aj.Binomial(10**6, p), lambda p: st.binom(10**6, p), (0.3,), (2e-6,)
    ),
    "Geometric": Case(aj.Geometric, lambda p: st.geom(p, -1), (0.3,), (0.9999,)),
    "Poisson": Case(aj.Poisson, st.poisson, (2.5,), (1e6,)),
    "Poisson, rare": Case(aj.Poisson, st.poisson, (0.009,), (1e-6,)),
    "NegativeBinomial": Case(
        aj.NegativeBinomial, lambda r, p: st.nbinom(r, 1 - p), (3.0, 0.6), (0.05, 0.99)
    ),
    "NegativeBinomial logits": Case(
        lambda r, t: aj.NegativeBinomial(r, logits=t),
        lambda r, t: st.nbinom(r, expit(-t)),
        (0.7, 1.5),
        (1e5, -9.0),
    ),
    "Multinomial": Case(
        lambda a, b: aj.Multinomial(9, vector(a, 1 - a - b, b)),
        lambda a, b: st.binom(9, a + b),
        (0.2, 0.3),
        (1e-6, 0.999),
        lambda x: x[0] + x[2],
    ),
    "Multinomial of 1e6": Case(
        lambda t: aj.Multinomial(10**6, logits=vector(0, 0, -np.inf, 0, t)),
        lambda t: st.binom(10**6, expit(t - np.log(3))),
        (0.3,),
        (-12.0,),
        lambda x: x[2] + x[4],
    ),
    "Multinomial of 40 outcomes": Case(
        lambda t: aj.Multinomial(50, logits=t * (jnp.arange(40) % 2)),
        lambda t: st.binom(50, expit(t)),
        (0.3,),
        read=lambda x: x[1::2].sum(),
    ),
    "Gumbel": Case(aj.Gumbel, st.gumbel_r, (0.3, 1.5), (30.0, 0.01)),
    "Laplace": Case(aj.Laplace, st.laplace, (0.3, 1.5), (30.0, 0.01)),
    "Logistic": Case(aj.Logistic, st.logistic, (0.3, 1.5), (30.0, 0.01)),
    "LogNormal": Case(
        aj.LogNormal,
        lambda m, s: st.lognorm(s, 0, np.exp(m)),
        (0.3, 0.8),
        (-30.0, 15.0),
        at=(1e-8, 1e-8),
    ),
    "TruncatedNormal": Case(
        aj.TruncatedNormal, cut_normal, (0.3, 1.5, -1, 2), (0.3, 0.5, 10, 10.1)
    ),
    "TruncatedNormal with one end": Case(
        lambda m, s, high: aj.TruncatedNormal(m, s, high=high),
        lambda m, s, high: cut_normal(m, s, -np.inf, high),
        (0.3, 1.5, 1.0),
        (0.3, 1.5, -20.0),
    ),
    "Normal": Case(aj.Normal, st.norm, (0.3, 1.5), (1e3, 0.1)),
    "MultivariateNormal": Case(
        lambda m, a, b: aj.MultivariateNormal(vector(m, 0), scale_tril=tril(a, b)),
        tril_total,
        (0.3, 1.2, 0.5),
        (30, 1e-2, 50),
        total,
    ),
    "Uniform": Case(aj.Uniform, lambda a, b: st.uniform(a, b - a), (-1, 2), (100, 100.5)),
    "Exponential": Case(aj.Exponential, lambda r: st.expon(0, 1 / r), (2.0,), (1e-8,)),
    "Gamma": Case(aj.Gamma, gamma, (2.0, 3.0), (1e6, 3.0)),
    "Gamma, small": Case(aj.Gamma, gamma, (0.5, 3.0), (0.02, 3.0), at=(0.05, 0.05)),
    "Beta": Case(aj.Beta, st.beta, (2.0, 3.0), (2e5, 3e5)),
    "Beta, lopsided": Case(aj.Beta, st.beta, (2.0, 100.0), (2.0, 1e6)),
    "Beta, small": Case(aj.Beta, st.beta, (0.5, 0.7), (0.02, 0.03), at=(0.5, 0.2)),
    "Dirichlet": Case(lambda *a: aj.Dirichlet(vector(*a)), share, (1, 2, 3), (1e5, 2e5, 3), first),
    "Dirichlet, small": Case(
        lambda *a: aj.Dirichlet(vector(*a)),
        share,
        (0.3, 1, 1),
        (0.02, 0.03, 0.02),
        first,
        (0.5, 0.2),
    ),
    "StudentT": Case(aj.StudentT, st.t, (3.0, 0.5, 2.0), (0.5, 0.5, 2.0)),
    "StudentT, nearly normal": Case(aj.StudentT, st.t, (50.0, 0.5, 2.0), (1e5, 0.5, 2.0)),
    "VonMises": Case(aj.VonMises, laws.angle, (2.0, 1.0), (0.5, 1e4)),
    "VonMises across its wrap": Case(aj.VonMises, laws.angle, (-8.0, 3.0), (3.1, 200.0)),
    "Mixture": Case(
        lambda w, m, s: aj.Mixture(two(w), aj.Normal(vector(0, m), s)),
        normals,
        (0.3, 2.0, 1.0),
        (0.3, 2.0, 0.05),
    ),
    "Mixture of Exponentials": Case(
        lambda w, r: aj.Mixture(two(w), aj.Exponential(vector(1, r))),
        lambda w, r: laws.either(w, st.expon(), st.expon(0, 1 / r)),
        (0.3, 3.0),
        (0.3, 1e3),
    ),
    "Mixture with a gap": Case(
        lambda w, a: aj.Mixture(two(w), aj.Uniform(vector(0, a), vector(1, 4))),
        lambda w, a: laws.either(w, st.uniform(), st.uniform(a, 4 - a)),
        (0.3, 2.0),
        refuses="jumping",
    ),
    "Mixture of Gammas": Case(
        lambda w, a: aj.Mixture(two(w), aj.Gamma(vector(a, 30), 1.0)),
        lambda w, a: laws.either(w, st.gamma(a), st.gamma(30)),
        (0.3, 20.0),
        (0.3, 0.02),
    ),
    "Mixture of angles": Case(
        lambda w, m: aj.Mixture(two(w), aj.VonMises(vector(0, m), 4.0)),
        lambda w, m: laws.either(w, laws.angle(0, 4), laws.angle(m, 4)),
        (0.3, 2.8),
    ),
    "Mixture of counts": Case(
        lambda w, r: aj.Mixture(two(w), aj.Poisson(vector(1, r))),
        lambda w, r: laws.either(w, st.poisson(1), st.poisson(r)),
        (0.3, 4.0),
        (0.3, 1e5),
        at=(1e5, 300.0),
    ),
    "CustomDistribution": Case(_logistic, st.logistic, (0.3, 1.5), (30.0, 0.01)),
    "CustomDistribution that stops a gradient": Case(
        lambda m, s: _logistic(m, s, jax.lax.stop_gradient), st.logistic, (0.8, 1.5)
    ),
    "Joint": Case(
        lambda w, m, s: aj.Joint(aj.Bernoulli(1 - w), lambda b: aj.Normal(m * b, s)),
        normals,
        (0.3, 2.0, 1.0),
        (0.3, 2.0, 0.05),
        lambda pair: pair[1],
    ),
}
