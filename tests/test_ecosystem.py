"""NumPyro, Distrax, Equinox, Flax and Gymnax, each with the real package."""

import itertools

import distrax as dx
import equinox as eqx
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as nd
import optax
import pytest
from flax import nnx
from jax.flatten_util import ravel_pytree
from jax.scipy.special import i0, i1
from jax.scipy.stats import norm
from numpyro.distributions import transforms

import adev_jax as aj
from tests.truth import KEY, assert_mean, assert_unbiased, rows

THETA, V = 0.6, np.array([1.0, 0.5, 0.25], np.float32)
SQUARE = V @ V
STRATEGIES = {
    "reparam": aj.reparam,
    "implicit": aj.implicit,
    "reinforce": aj.reinforce,
    "enum": aj.enum,
    "weak": aj.weak,
    "disarm": aj.disarm,
    "sample": aj.sample,
    "leave_one_out": lambda d: aj.leave_one_out(3, d),
}
SCORES = "reinforce leave_one_out sample"
SMOOTH, FINITE = f"reparam implicit {SCORES}", f"enum {SCORES}"
VECTOR = "reparam reinforce"


def two(t):
    return jnp.stack([t, 1 - t])


def normals(library, t):
    return library.Normal(jnp.stack([3 * t, 0.0]), 1.0)


def mixture_square(t):
    return 1 + 9 * t**3


def category_square(t):
    return jax.nn.softmax(3 * t * V) @ np.arange(3) ** 2


def truncated_square(t):
    return 1 + t**2 + t * norm.pdf(t) / norm.cdf(t)


def beta_square(t):
    return (1 + t) * (2 + t) / ((3 + t) * (4 + t))


def dirichlet_square(t):
    a = 3 * t * V
    return a @ (a + 1) / (a.sum() * (a.sum() + 1))


# Each has the distribution, the closed form of E[sum(x**2)], and the strategies that fit it.
TWINS = {
    "numpyro Normal": (lambda t: nd.Normal(t, t), lambda t: 2 * t**2, f"{SMOOTH} weak"),
    "distrax Normal": (lambda t: dx.Normal(t, t), lambda t: 2 * t**2, f"{SMOOTH} weak"),
    "numpyro Bernoulli": (nd.Bernoulli, lambda t: t, f"{FINITE} weak disarm"),
    "distrax Bernoulli": (dx.Bernoulli, jax.nn.sigmoid, f"{FINITE} weak disarm"),
    "numpyro Bernoulli logits": (lambda t: nd.Bernoulli(logits=t), jax.nn.sigmoid, "enum"),
    "distrax Bernoulli probs": (lambda t: dx.Bernoulli(probs=t), lambda t: t, "enum"),
    "numpyro Categorical": (lambda t: nd.Categorical(logits=3 * t * V), category_square, "weak"),
    "distrax Categorical": (lambda t: dx.Categorical(3 * t * V), category_square, "enum"),
    "numpyro Categorical probs": (lambda t: nd.Categorical(two(t)), lambda t: 1 - t, "enum"),
    "distrax Categorical probs": (lambda t: dx.Categorical(probs=two(t)), lambda t: 1 - t, "weak"),
    "numpyro Binomial": (lambda t: nd.Binomial(3, t), lambda t: 3 * t + 6 * t**2, "enum weak"),
    "numpyro Geometric": (nd.Geometric, lambda t: (1 - t) * (2 - t) / t**2, "weak"),
    "numpyro Poisson": (nd.Poisson, lambda t: t + t**2, "weak reinforce"),
    "numpyro Exponential": (nd.Exponential, lambda t: 2 / t**2, "reparam weak"),
    "numpyro Uniform": (lambda t: nd.Uniform(0.0, t), lambda t: t**2 / 3, "reparam weak"),
    "distrax Uniform": (lambda t: dx.Uniform(0.0, t), lambda t: t**2 / 3, "sample"),
    "numpyro Gamma": (lambda t: nd.Gamma(t, 2.0), lambda t: t * (t + 1) / 4, "implicit"),
    "distrax Gamma": (lambda t: dx.Gamma(2.0, t), lambda t: 6 / t**2, "reparam"),
    "numpyro Chi2": (lambda t: nd.Chi2(5 * t), lambda t: 5 * t * (5 * t + 2), "reparam"),
    "numpyro Beta": (lambda t: nd.Beta(1 + t, 2.0), beta_square, "reparam"),
    "distrax Beta": (lambda t: dx.Beta(1 + t, 2.0), beta_square, "implicit"),
    "numpyro Dirichlet": (lambda t: nd.Dirichlet(3 * t * V), dirichlet_square, "reparam"),
    "numpyro StudentT": (lambda t: nd.StudentT(10.0, t, t), lambda t: 2.25 * t**2, "reparam"),
    "numpyro MultivariateNormal": (
        lambda t: nd.MultivariateNormal(t * V, t * (jnp.eye(3) + 0.5)),
        lambda t: SQUARE * t**2 + 4.5 * t,
        "reparam",
    ),
    "distrax MultivariateNormalDiag": (
        lambda t: dx.MultivariateNormalDiag(t * V),
        lambda t: SQUARE * t**2 + 3,
        "weak",
    ),
    "numpyro expanded event": (
        lambda t: nd.Bernoulli(t).expand((2, 3)).to_event(1),
        lambda t: 6 * t,
        "enum reinforce",
    ),
}
OTHERS = {
    "numpyro LogNormal": (lambda t: nd.LogNormal(t, 0.5), lambda t: jnp.exp(2 * t + 0.5), SMOOTH),
    "numpyro Laplace": (lambda t: nd.Laplace(t, t), lambda t: 3 * t**2, f"{VECTOR} implicit"),
    "distrax Laplace": (lambda t: dx.Laplace(t, t), lambda t: 3 * t**2, SMOOTH),
    "distrax Logistic": (
        lambda t: dx.Logistic(t, t),
        lambda t: (1 + np.pi**2 / 3) * t**2,
        "implicit",
    ),
    "numpyro TruncatedNormal": (
        lambda t: nd.TruncatedNormal(t, 1.0, low=0.0),
        truncated_square,
        "reparam implicit reinforce",
    ),
    "numpyro transformed": (
        lambda t: nd.TransformedDistribution(
            nd.Normal(0.0, 0.5), [transforms.AffineTransform(t, 1.0), transforms.ExpTransform()]
        ),
        lambda t: jnp.exp(2 * t + 0.5),
        f"{VECTOR} implicit",
    ),
    "distrax transformed": (
        lambda t: dx.Transformed(dx.Normal(0.0, 0.5), dx.Chain([jnp.exp, dx.ScalarAffine(t)])),
        lambda t: jnp.exp(2 * t + 0.5),
        VECTOR,
    ),
    "numpyro Independent": (
        lambda t: nd.Laplace(t * V, 0.5).to_event(1),
        lambda t: SQUARE * t**2 + 1.5,
        VECTOR,
    ),
    "distrax Independent": (
        lambda t: dx.Independent(dx.Laplace(t * V, 0.5), 1),
        lambda t: SQUARE * t**2 + 1.5,
        VECTOR,
    ),
    "distrax MultivariateNormalTri": (
        lambda t: dx.MultivariateNormalTri(t * V, t * jnp.tri(3)),
        lambda t: (SQUARE + 6) * t**2,
        VECTOR,
    ),
    "numpyro mixture": (
        lambda t: nd.MixtureSameFamily(nd.Categorical(two(t)), normals(nd, t)),
        mixture_square,
        "implicit reinforce",
    ),
    "distrax mixture": (
        lambda t: dx.MixtureSameFamily(dx.Categorical(probs=two(t)), normals(dx, t)),
        mixture_square,
        "reinforce sample",
    ),
    "numpyro NegativeBinomial": (
        lambda t: nd.NegativeBinomial2(t, 4.0),
        lambda t: t + 1.25 * t**2,
        "reinforce",
    ),
    "numpyro OrderedLogistic": (
        lambda t: nd.OrderedLogistic(t, jnp.array([0.0, 1.0])),
        lambda t: jax.nn.sigmoid(t) + 3 * jax.nn.sigmoid(t - 1),
        "enum",
    ),
    "distrax Softmax": (lambda t: dx.Softmax(V, 1 / (3 * t)), category_square, "enum"),
}
FAMILIES = TWINS | OTHERS


def square(x):
    return jnp.sum(x**2.0)


@pytest.mark.parametrize(
    ("family", "strategy"),
    [(name, strategy) for name, (*_, fit) in FAMILIES.items() for strategy in fit.split()],
)
@pytest.mark.one_in(7)
def test_foreign_distribution(family, strategy):
    build, mean, _ = FAMILIES[family]
    n = {"enum": 100, "reinforce": 80_000}.get(strategy, 30_000)
    assert_unbiased(lambda t: square(STRATEGIES[strategy](build(t))), THETA, mean, n=n)


@pytest.mark.parametrize("strategy", FINITE.split())
def test_one_hot_categorical(strategy):
    loss = lambda t: STRATEGIES[strategy](dx.OneHotCategorical(3 * t * V)) @ np.arange(3.0) ** 2
    assert_unbiased(loss, THETA, category_square)


@pytest.mark.parametrize("library", [nd, dx])
def test_von_mises(library):
    loss = lambda t: jnp.cos(aj.reparam(library.VonMises(0.0, t)))
    assert_unbiased(loss, THETA, lambda t: i1(t) / i0(t))


@pytest.mark.parametrize(
    ("family", "proposal"),
    [
        ("numpyro Normal", dx.Laplace(0.0, 2.0)),
        ("distrax Laplace", nd.Cauchy(0.0, 1.0)),
        ("numpyro LogNormal", aj.Normal(2.0, 10.0)),
        ("numpyro Poisson", nd.Geometric(0.3)),
    ],
)
def test_importance(family, proposal):
    build, mean, _ = FAMILIES[family]
    assert_unbiased(lambda t: square(aj.importance(build(t), proposal)), THETA, mean)


@pytest.mark.parametrize("library", [nd, dx])
def test_sample_sees_a_jump(library):
    loss = lambda t: 1.0 * (aj.sample(library.Laplace(t, 1.0)) < 0)
    assert_unbiased(loss, THETA, lambda t: jnp.exp(-t) / 2)


@pytest.mark.parametrize("library", [nd, dx])
def test_draws_in_a_scan_under_vmap(library):
    def walk(t):
        step = lambda x, _: (aj.reinforce(library.Laplace(x + t, 0.5)), None)
        return jax.lax.scan(step, 0.0, length=3)[0]

    loss = lambda t: square(jax.vmap(walk)(t * V))
    assert_unbiased(loss, THETA, lambda t: 9 * SQUARE * t**2 + 4.5)


@pytest.mark.parametrize(
    "d", [nd.Bernoulli(0.5), dx.Bernoulli(0.0, dtype=float), dx.OneHotCategorical(V)]
)
def test_a_draw_has_the_type_that_its_library_gives(d):
    theirs = d.sample(KEY) if isinstance(d, nd.Distribution) else d.sample(seed=KEY)
    ours = aj.simulate(lambda _: aj.enum(d))(0.0, KEY)
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)


@pytest.mark.parametrize(
    ("strategy", "build"),
    [
        (aj.reparam, nd.Poisson),
        (aj.reparam, dx.Bernoulli),
        (aj.reparam, OTHERS["numpyro NegativeBinomial"][0]),
        (aj.reparam, OTHERS["numpyro mixture"][0]),
        (aj.reparam, OTHERS["distrax mixture"][0]),
        (aj.reparam, lambda t: dx.OneHotCategorical(t * V, dtype=float)),
        (aj.implicit, lambda t: dx.Quantized(dx.Normal(t, 1.0))),
        (aj.enum, OTHERS["numpyro NegativeBinomial"][0]),
        (aj.weak, OTHERS["numpyro LogNormal"][0]),
        (aj.reinforce, lambda t: nd.Normal(t, 1.0).mask(False)),
        (aj.reinforce, lambda t: dx.Joint([dx.Normal(t, 1.0)])),
    ],
)
def test_a_strategy_that_does_not_fit_is_refused(strategy, build):
    with pytest.raises((aj.UnsupportedError, aj.SmoothnessError), match=r"test_ecosystem\.py:\d+"):
        aj.grad_estimate(lambda t: square(strategy(build(t))))(THETA, KEY)


def shifted(base, t, *first):
    steps = [*first, transforms.AffineTransform(t, 1.0)]
    return nd.TransformedDistribution(base, steps, validate_args=False)


@pytest.mark.parametrize(
    "build",
    [
        lambda t: nd.Uniform(0.0, t),
        lambda t: dx.Uniform(0.0, t),
        lambda t: nd.Pareto(t, 5.0),
        nd.Delta,
        lambda t: shifted(nd.Uniform(-t, t), 0.0, transforms.SigmoidTransform()),
        lambda t: nd.LogUniform(t, 2.0, validate_args=False),
        lambda t: nd.TruncatedNormal(low=t),
        lambda t: nd.Pareto(t * V, 5.0).to_event(1),
        lambda t: shifted(nd.Exponential(1.0, validate_args=False), t),
        lambda t: shifted(nd.Logistic(), t, transforms.SigmoidTransform()),
        lambda t: dx.Transformed(dx.Gamma(1.0, 1.0), dx.ScalarAffine(t)),
        lambda t: dx.Transformed(dx.Logistic(0.0, 1.0), dx.Chain([dx.Shift(t), dx.Sigmoid()])),
        lambda t: dx.Independent(dx.Transformed(dx.Beta(V, 1.0), dx.ScalarAffine(0.0, t)), 1),
        lambda t: dx.MixtureOfTwo(
            0.5, dx.Normal(0.0, 1.0), dx.Transformed(dx.Gamma(1.0, 1.0), dx.Shift(t))
        ),
    ],
)
def test_a_score_whose_support_moves_is_refused(build):
    with pytest.raises(aj.SmoothnessError, match="support"):
        aj.grad_estimate(lambda t: square(aj.reinforce(build(t))))(THETA, KEY)


@pytest.mark.parametrize(
    "build",
    [
        lambda t: nd.Normal(0.0, t),
        lambda t: dx.Laplace(0.0, t),
        lambda t: nd.Laplace(0.0, t * V, validate_args=False).to_event(1),
    ],
)
def test_a_parameter_outside_its_domain_is_caught(build):
    grad = aj.grad_estimate(lambda t: square(aj.reparam(build(t))))
    with pytest.raises(aj.ParameterError):
        grad(-1.0, KEY)
    assert np.isnan(jax.jit(grad)(-1.0, KEY))


@pytest.mark.parametrize("family", [name for name, x in FAMILIES.items() if "reparam" in x[2]])
def test_log_prob_of_a_pathwise_draw_passes_the_check(family):
    build = FAMILIES[family][0]
    aj.check(lambda t: build(t).log_prob(aj.reparam(build(t))).sum(), THETA)


@pytest.mark.parametrize("library", [nd, dx])
def test_entropy_from_log_prob(library):
    def loss(t):
        d = library.Laplace(t, t)
        return -d.log_prob(aj.reparam(d))

    assert_unbiased(loss, THETA, lambda t: 1 + jnp.log(2 * t))


# One model in three libraries: attention over two tokens, layer norm, dropout and a linear head.
TOKENS, WIDTH, DROP = 2, 4, 0.25
X = np.random.default_rng(0).normal(size=(TOKENS, WIDTH)).astype(np.float32)


class EquinoxModel(eqx.Module):
    attention: eqx.nn.MultiheadAttention
    norm: eqx.nn.LayerNorm
    head: eqx.nn.MLP
    dropout: eqx.nn.Dropout

    def __init__(self, key):
        first, second = jax.random.split(key)
        self.attention = eqx.nn.MultiheadAttention(2, WIDTH, key=first)
        self.norm, self.dropout = eqx.nn.LayerNorm(WIDTH), eqx.nn.Dropout(DROP)
        self.head = eqx.nn.MLP(WIDTH, "scalar", WIDTH, 1, jax.nn.gelu, key=second)

    def __call__(self, x, key=None, mask=1.0):
        h = self.norm((x + self.attention(x, x, x)).sum(0))
        return self.head(mask * self.dropout(h, key=key, inference=key is None))


class LinenModel(nn.Module):
    @nn.compact
    def __call__(self, x, key=None, mask=1.0):
        h = nn.LayerNorm()((x + nn.MultiHeadDotProductAttention(2)(x)).sum(0))
        h = nn.Dropout(DROP)(h, deterministic=key is None, rng=key)
        return nn.Dense(1)(mask * h)[0]


class NnxModel(nnx.Module):
    def __init__(self, rngs):
        self.attention = nnx.MultiHeadAttention(2, WIDTH, decode=False, rngs=rngs)
        self.norm, self.dropout = nnx.LayerNorm(WIDTH, rngs=rngs), nnx.Dropout(DROP)
        self.head = nnx.Linear(WIDTH, 1, rngs=rngs)

    def __call__(self, x, key=None, mask=1.0):
        h = self.norm((x + self.attention(x)).sum(0))
        return self.head(mask * self.dropout(h, deterministic=key is None, rngs=key))[0]


@pytest.fixture(scope="module", params=["equinox", "linen", "nnx"])
def model(request):
    """`theta`, and the function from it to a logit."""
    if request.param == "linen":
        theta = jax.jit(LinenModel().init)(KEY, X)
        return theta, lambda theta, **noise: LinenModel().apply(theta, X, **noise)
    theta = EquinoxModel(KEY) if request.param == "equinox" else NnxModel(nnx.Rngs(0))
    return theta, lambda theta, **noise: theta(X, **noise)


def miss(theta, logit):
    return 1.0 - aj.reinforce(aj.Bernoulli(logits=logit(theta, key=aj.random_key())))


@eqx.filter_jit
def chance_of_a_miss(theta, logit):
    """The mean of `miss`, summed over every dropout mask."""
    keep = np.array(list(itertools.product([0.0, 1.0], repeat=WIDTH)), np.float32)
    logits = jax.vmap(lambda mask: logit(theta, mask=mask))(keep / (1 - DROP))
    return np.where(keep, 1 - DROP, DROP).prod(1) @ jax.nn.sigmoid(-logits)


def test_a_model_as_theta(model):
    theta, logit = model
    grad, truth = aj.grad_estimate(miss), eqx.filter_grad(chance_of_a_miss)(theta, logit)
    shapes = jax.eval_shape(lambda key: grad(theta, key, logit), KEY)
    assert jax.tree.structure(shapes) == jax.tree.structure(truth)
    assert_mean(rows(lambda key: grad(theta, key, logit), 50_000), truth)


def test_a_model_through_minimize(model):
    theta, logit = model
    before = ravel_pytree(eqx.filter(theta, eqx.is_array))[0]
    options = {"steps": 200, "num_samples": 16, "progress": False}
    fitted = aj.minimize(miss, theta, KEY, optax.adam(0.05), logit, **options).theta
    assert jax.tree.structure(fitted) == jax.tree.structure(theta)
    assert chance_of_a_miss(fitted, logit) < 0.02 < 0.1 < chance_of_a_miss(theta, logit)
    np.testing.assert_array_equal(ravel_pytree(eqx.filter(theta, eqx.is_array))[0], before)


def test_a_gymnax_environment_in_a_scan():
    """The truth sums over all 8 sequences of pushes, each played from many starts by Gymnax."""
    env, params = pytest.importorskip("gymnax").make("CartPole-v1")

    def final_speed(push, pushes, new_key):
        def step(state, x):
            return env.step(new_key(), state, push(x), params)[1], None

        return jax.lax.scan(step, env.reset(new_key(), params)[1], pushes)[0].x_dot ** 2

    plans = np.array(list(itertools.product([0, 1], repeat=3)))
    play = lambda key: jax.vmap(lambda plan: final_speed(lambda x: x, plan, lambda: key))(plans)
    speeds = rows(play, 10_000).mean(0)
    mean = lambda p: jnp.where(plans, p, 1 - p).prod(1) @ speeds
    push = lambda p: aj.reinforce(dx.Bernoulli(probs=p))
    loss = lambda p: final_speed(push, jnp.full(3, p), aj.random_key)
    assert_unbiased(loss, 0.8, mean, n=10_000)
