"""Samplers, densities and layers pass where they are continuous."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax import lax, random

import adev_jax as aj
from tests.analysis.smoothness.helpers import each, is_refused, of_a_draw

distrax = pytest.importorskip("distrax")
eqx = pytest.importorskip("equinox")
nn = pytest.importorskip("flax.linen")
dist = pytest.importorskip("numpyro.distributions")

KEY = random.key(0)
pair = lambda t: jnp.stack([t, 2 * t])
weights = lambda t: jax.nn.softmax(pair(t))


def sampled(fn):
    return lambda t: jnp.sum(fn(aj.random_key(), t)).astype(float)


@each(
    normal=lambda k, t: t * random.normal(k),
    uniform=lambda k, t: random.uniform(k, minval=-t, maxval=t),
    gamma=random.gamma,
    loggamma=random.loggamma,
    beta=lambda k, t: random.beta(k, t, 2 * t),
    dirichlet=lambda k, t: random.dirichlet(k, pair(t))[0],
    chisquare=random.chisquare,
    f=lambda k, t: random.f(k, t, 2 * t),
    t=random.t,
    truncated_normal=lambda k, t: random.truncated_normal(k, -t, t),
    multivariate_normal=lambda k, t: random.multivariate_normal(k, pair(t), t * jnp.eye(2)),
    lognormal=random.lognormal,
    pareto=random.pareto,
    rayleigh=random.rayleigh,
    weibull=lambda k, t: random.weibull_min(k, t, t),
    generalized_normal=random.generalized_normal,
    ball=lambda k, t: random.ball(k, 2, t),
    maxwell=lambda k, t: random.double_sided_maxwell(k, t, t),
    triangular=lambda k, t: random.triangular(k, -1.0, t, 1.0),
)
def test_continuous_samplers_pass(fn):
    assert not is_refused(sampled(fn))


@each(
    bernoulli=random.bernoulli,
    categorical=lambda k, t: random.categorical(k, pair(t)),
    choice=lambda k, t: random.choice(k, 2, p=weights(t)),
    poisson=random.poisson,
    geometric=random.geometric,
    binomial=lambda k, t: random.binomial(k, 5, t),
    multinomial=lambda k, t: random.multinomial(k, 5, weights(t))[0],
    wald=random.wald,
)
def test_samplers_that_jump_are_refused_unless_they_can_become_draws(fn):
    assert is_refused(lambda t: 1.0 * fn(random.key(0), t))
    assert not is_refused(sampled(fn))


real = lambda t: aj.normal_reparam(t, 1.0)
positive = lambda t: aj.reparam(aj.Gamma(t, 1.0))
unit = lambda t: aj.reparam(aj.Beta(t, 1.0))
simplex = lambda t: aj.reparam(aj.Dirichlet(pair(t)))
vector = lambda t: real(pair(t))
count = lambda t: aj.reinforce(aj.Poisson(t))
flip = lambda t: aj.flip_reinforce(t).astype(int)

OURS = {
    "Normal": (lambda t: aj.Normal(t, t), real),
    "MultivariateNormal": (lambda t: aj.MultivariateNormal(pair(t), t * jnp.eye(2)), vector),
    "Uniform": (lambda t: aj.Uniform(-t, 1 + t), unit),
    "Exponential": (aj.Exponential, real),
    "Gamma": (lambda t: aj.Gamma(t, t), real),
    "Beta": (lambda t: aj.Beta(t, t), real),
    "Dirichlet": (lambda t: aj.Dirichlet(pair(t)), simplex),
    "StudentT": (lambda t: aj.StudentT(t, t, t), real),
    "VonMises": (lambda t: aj.VonMises(t, t), real),
    "Mixture": (lambda t: aj.Mixture(weights(t), aj.Normal(pair(t), t)), real),
    "GammaMixture": (lambda t: aj.Mixture(weights(t), aj.Gamma(pair(t), t)), positive),
    "BetaMixture": (lambda t: aj.Mixture(weights(t), aj.Beta(pair(t), t)), unit),
    "Bernoulli": (aj.Bernoulli, flip),
    "Logits": (lambda t: aj.Bernoulli(logits=real(t)), flip),
    "Categorical": (lambda t: aj.Categorical(simplex(t)), flip),
    "CategoricalLogits": (lambda t: aj.Categorical(logits=vector(t)), flip),
    "Binomial": (lambda t: aj.Binomial(5, unit(t)), count),
    "Geometric": (aj.Geometric, count),
    "Poisson": (lambda t: aj.Poisson(positive(t)), count),
}
THEIRS = {
    "Normal": (lambda t: dist.Normal(t, t), real),
    "LogNormal": (lambda t: dist.LogNormal(t, t), positive),
    "HalfNormal": (dist.HalfNormal, positive),
    "HalfCauchy": (dist.HalfCauchy, positive),
    "Gamma": (lambda t: dist.Gamma(t, t), positive),
    "InverseGamma": (lambda t: dist.InverseGamma(t, t), positive),
    "Weibull": (lambda t: dist.Weibull(t, t), positive),
    "Beta": (lambda t: dist.Beta(t, t), unit),
    "Kumaraswamy": (lambda t: dist.Kumaraswamy(t, t), unit),
    "Dirichlet": (lambda t: dist.Dirichlet(pair(t)), simplex),
    "Laplace": (lambda t: dist.Laplace(t, t), real),
    "AsymmetricLaplace": (lambda t: dist.AsymmetricLaplace(t, t, t), real),
    "StudentT": (lambda t: dist.StudentT(t, t, t), real),
    "VonMises": (lambda t: dist.VonMises(t, t), real),
    "TruncatedNormal": (lambda t: dist.TruncatedNormal(t, t, low=0.0), positive),
    "TwoSided": (lambda t: dist.TruncatedNormal(t, t, low=0.0, high=1.0), unit),
    "MultivariateNormal": (lambda t: dist.MultivariateNormal(pair(t), t * jnp.eye(2)), vector),
    "Mixture": (
        lambda t: dist.MixtureSameFamily(dist.Categorical(weights(t)), dist.Normal(pair(t))),
        real,
    ),
    "Bernoulli": (dist.Bernoulli, flip),
    "Logits": (lambda t: dist.Bernoulli(logits=t), flip),
    "Categorical": (lambda t: dist.Categorical(simplex(t)), flip),
    "Binomial": (lambda t: dist.Binomial(5, t), count),
    "Poisson": (dist.Poisson, count),
    "NegativeBinomial": (lambda t: dist.NegativeBinomial2(t, t), count),
    "distrax.Normal": (lambda t: distrax.Normal(t, t), real),
    "distrax.Gamma": (lambda t: distrax.Gamma(t, t), positive),
    "distrax.Beta": (lambda t: distrax.Beta(t, t), unit),
    "distrax.Dirichlet": (lambda t: distrax.Dirichlet(pair(t)), simplex),
    "distrax.Laplace": (lambda t: distrax.Laplace(t, t), real),
    "distrax.Logistic": (lambda t: distrax.Logistic(t, t), real),
    "distrax.Diag": (lambda t: distrax.MultivariateNormalDiag(pair(t), pair(t)), vector),
    "distrax.Squashed": (lambda t: distrax.Transformed(distrax.Normal(t, t), distrax.Tanh()), unit),
    "distrax.Mixture": (
        lambda t: distrax.MixtureSameFamily(
            distrax.Categorical(pair(t)), distrax.Normal(pair(t), t)
        ),
        real,
    ),
    "distrax.Bernoulli": (lambda t: distrax.Bernoulli(probs=t), flip),
    "distrax.Logits": (distrax.Bernoulli, flip),
    "distrax.Categorical": (lambda t: distrax.Categorical(pair(t)), flip),
    "distrax.Probs": (lambda t: distrax.Categorical(probs=weights(t)), flip),
}


@pytest.mark.parametrize(
    ("d", "x"), [*OURS.values(), *THEIRS.values()], ids=[*OURS, *(f"foreign.{x}" for x in THEIRS)]
)
def test_log_prob_passes(d, x):
    assert not is_refused(lambda t: d(t).log_prob(x(t)))


@each(
    root=lambda t: jnp.sqrt(t) * real(pair(0.0)),
    covariance=lambda t: aj.reparam(aj.MultivariateNormal(pair(t), t * jnp.eye(2))),
)
def test_priors_pass_at_a_draw_whose_scale_could_be_nan(fn):
    def elbo(t):
        x = jnp.exp(fn(t))[0]
        mixture = dist.MixtureSameFamily(dist.Categorical(weights(t)), dist.Gamma(pair(t)))
        return aj.Gamma(2.0, 1.0).log_prob(x) + dist.LogNormal().log_prob(x) + mixture.log_prob(x)

    assert not is_refused(elbo)


@pytest.mark.parametrize("name", [x for x in OURS if x not in ("MultivariateNormal", "Dirichlet")])
def test_cdf_passes(name):
    d, x = OURS[name]
    assert not is_refused(lambda t: d(t).cdf((x if x in (flip, count) else real)(t)))


@each(
    uniform=lambda t: jnp.exp(aj.Uniform(0.0, 1.0).log_prob(real(t))),
    mixture=lambda t: aj.Mixture(weights(t), aj.Uniform(pair(t), 3.0)).log_prob(real(0.0)),
    poisson=lambda t: aj.Poisson(1.0).cdf(real(t)),
    distrax=lambda t: distrax.Uniform(0.0, t).prob(real(0.0)),
)
def test_densities_that_jump_are_refused(fn):
    assert is_refused(fn)


def custom_uniform(t):
    density = lambda x: jax.scipy.stats.uniform.logpdf(x, 0, t)
    return aj.CustomDistribution(lambda key: t * random.uniform(key), density)


def custom(log_prob):
    return aj.CustomDistribution(random.exponential, log_prob)


@each(
    uniform=lambda t: aj.Uniform(0.0, t),
    custom=custom_uniform,
    log_of_a_density=lambda t: custom(lambda x: jnp.log(jnp.where(x < t, 1 / t, 0))),
    shifted=lambda t: custom(lambda x: jax.scipy.stats.expon.logpdf(x, t)),
    pareto=lambda t: dist.Pareto(t, 3.0),
    truncated=lambda t: dist.TruncatedNormal(0.0, 1.0, low=t),
    transformed=lambda t: dist.TransformedDistribution(
        dist.Exponential(), dist.transforms.AffineTransform(t, 1.0)
    ),
    distrax=lambda t: distrax.Transformed(distrax.Uniform(), distrax.ScalarAffine(0.0, t)),
    distrax_shifted=lambda t: distrax.Transformed(distrax.Gamma(1.0, 1.0), distrax.Shift(t)),
    mixture=lambda t: aj.Mixture(jnp.ones(2) / 2, aj.Uniform(0.0, pair(t))),
)
def test_a_score_whose_support_moves_is_refused(fn):
    with pytest.raises(aj.SmoothnessError, match="support that moves"):
        aj.check(lambda t: aj.reinforce(fn(t)), 0.3)


@each(
    uniform=lambda t: aj.Uniform(0.0, 1.0),
    scaled=lambda t: custom(lambda x: jax.scipy.stats.expon.logpdf(x, 0, t)),
    gamma=lambda t: custom(lambda x: jax.scipy.stats.gamma.logpdf(x, t, scale=t)),
    pareto=lambda t: dist.Pareto(1.0, t),
    truncated=lambda t: dist.TruncatedNormal(t, t, low=0.0),
    lognormal=lambda t: dist.LogNormal(t, t),
    weibull=lambda t: dist.Weibull(t, t),
    laplace=lambda t: distrax.Laplace(t, t),
    mixture=lambda t: aj.Mixture(weights(t), aj.Uniform(0.0, pair(1.0))),
)
def test_a_score_whose_support_is_fixed_passes(fn):
    assert not is_refused(lambda t: t * aj.reinforce(fn(t)))


@each(
    bilinear=lambda x: jax.scipy.ndimage.map_coordinates(jnp.arange(3.0), [x], 1),
    safe_norm=lambda x: optax.safe_norm(x, 1e-3),
    clip=lambda x: optax.clip_by_global_norm(1.0).update(x, ())[0],
    simplex=optax.projections.projection_simplex,
)
def test_other_continuous_functions_pass(fn):
    assert not is_refused(of_a_draw(fn, (3,)))


def test_the_nearest_pixel_is_refused():
    assert is_refused(
        of_a_draw(lambda x: jax.scipy.ndimage.map_coordinates(jnp.arange(3.0), [x], 0))
    )


def test_flax_layers():
    class Model(nn.Module):
        @nn.compact
        def __call__(self, x):
            mask = nn.make_causal_mask(x[..., 0])
            x = nn.MultiHeadAttention(2, dropout_rate=0.1, deterministic=False)(x, mask=mask)
            x = nn.Dropout(0.5, deterministic=False)(nn.LayerNorm()(nn.PReLU()(x)))
            x = nn.max_pool(nn.GroupNorm(2)(nn.Conv(4, 2)(x)), (2,))
            x = nn.RNN(nn.GRUCell(4))(nn.RMSNorm()(x))
            return nn.RNN(nn.LSTMCell(4))(x, seq_lengths=jnp.array([2])).sum()

    x = jnp.ones((1, 3, 4))
    theta = jax.tree.map(lambda x: np.ones(x.shape, x.dtype), jax.eval_shape(Model().init, KEY, x))
    assert not is_refused(lambda p: Model().apply(p, x, rngs={"dropout": aj.random_key()}), theta)


def test_equinox_layers():
    def build():
        attention = eqx.nn.MultiheadAttention(2, 4, dropout_p=0.1, key=KEY)
        return attention, eqx.nn.GRUCell(4, 4, key=KEY), eqx.nn.LayerNorm(4), eqx.nn.PReLU()

    def loss(layers):
        attention, cell, norm, prelu = layers
        x = jnp.ones((3, 4))
        x = attention(x, x, x, mask=jnp.tri(3, dtype=bool), key=aj.random_key())
        x = eqx.nn.Dropout()(prelu(jax.vmap(norm)(x)), key=aj.random_key())
        x = eqx.error_if(eqx.nn.MaxPool1d(1)(x), x.sum() > 1e9, "too large")
        return lax.scan(lambda h, x: (cell(x, h), None), x[0], x)[0].sum()

    assert not is_refused(loss, build())


@pytest.mark.parametrize(
    ("name", "refused"), [("Pendulum-v1", False), ("MountainCarContinuous-v0", True)]
)
def test_a_gymnax_rollout(name, refused):
    env, params = pytest.importorskip("gymnax").make(name)

    def loss(theta):
        def step(carry, _):
            action = aj.normal_reparam(theta * carry[0][:1], 1.0)
            obs, state, reward, *_ = env.step(aj.random_key(), carry[1], action, params)
            return (obs, state), reward

        return lax.scan(step, env.reset(aj.random_key(), params), length=50)[1].sum()

    assert is_refused(loss) == refused
