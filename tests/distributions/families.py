"""Each family, as a function of one parameter near 0.5, beside the same one in SciPy."""

import jax.numpy as jnp
import numpy as np
from scipy import stats as st
from scipy.special import expit

import adev_jax as aj

INF = np.inf
stack = lambda *xs: jnp.stack([jnp.asarray(x, float) for x in xs])
three = lambda t: np.array([t / 2, 0.5 - t / 2, 0.5])
shares = lambda t: stack(t / 2, 0.5 - t / 2, 0.5)
cut = lambda m, s, low, high: st.truncnorm((low - m) / s, (high - m) / s, m, s)
covariance = lambda t: [[2.0, t], [t, 1.0]]

SCALARS = {
    "Bernoulli": (aj.Bernoulli, st.bernoulli),
    "Bernoulli logits": (lambda t: aj.Bernoulli(logits=t), lambda t: st.bernoulli(expit(t))),
    "Categorical": (
        lambda t: aj.Categorical(shares(t)),
        lambda t: st.rv_discrete(values=(range(3), three(t))),
    ),
    "Binomial": (lambda t: aj.Binomial(7, t), lambda t: st.binom(7, t)),
    "Geometric": (aj.Geometric, lambda t: st.geom(t, -1)),
    "Poisson": (aj.Poisson, st.poisson),
    "NegativeBinomial": (lambda t: aj.NegativeBinomial(2.5, t), lambda t: st.nbinom(2.5, 1 - t)),
    "Normal": (lambda t: aj.Normal(t, t), lambda t: st.norm(t, t)),
    "Uniform": (lambda t: aj.Uniform(-t, 2 * t), lambda t: st.uniform(-t, 3 * t)),
    "Exponential": (aj.Exponential, lambda t: st.expon(0, 1 / t)),
    "Gamma": (lambda t: aj.Gamma(9 * t, t), lambda t: st.gamma(9 * t, 0, 1 / t)),
    "Beta": (lambda t: aj.Beta(3 * t, 5), lambda t: st.beta(3 * t, 5)),
    "StudentT": (lambda t: aj.StudentT(9 * t, 1, t), lambda t: st.t(9 * t, 1, t)),
    "VonMises": (lambda t: aj.VonMises(t, 4 * t), lambda t: st.vonmises(4 * t, t)),
    "Gumbel": (lambda t: aj.Gumbel(t, t), lambda t: st.gumbel_r(t, t)),
    "Laplace": (lambda t: aj.Laplace(t, t), lambda t: st.laplace(t, t)),
    "Logistic": (lambda t: aj.Logistic(t, t), lambda t: st.logistic(t, t)),
    "LogNormal": (lambda t: aj.LogNormal(t, t), lambda t: st.lognorm(t, 0, np.exp(t))),
    "TruncatedNormal": (lambda t: aj.TruncatedNormal(t, t, -t, 1), lambda t: cut(t, t, -t, 1)),
    "TruncatedNormal with one end": (
        lambda t: aj.TruncatedNormal(-t, t, 0, INF),
        lambda t: cut(-t, t, 0, INF),
    ),
}
VECTORS = {
    "MultivariateNormal": (
        lambda t: aj.MultivariateNormal(stack(t, 1), stack(*(stack(*x) for x in covariance(t)))),
        lambda t: st.multivariate_normal([t, 1], covariance(t)),
    ),
    "Dirichlet": (lambda t: aj.Dirichlet(9 * shares(t)), lambda t: st.dirichlet(9 * three(t))),
    "Multinomial": (lambda t: aj.Multinomial(5, shares(t)), lambda t: st.multinomial(5, three(t))),
    "long Multinomial": (
        lambda t: aj.Multinomial(50, logits=jnp.log(shares(t))),
        lambda t: st.multinomial(50, three(t)),
    ),
}
FAMILIES = SCALARS | VECTORS
