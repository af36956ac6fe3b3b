"""A second derivative is right, or refused."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax import lax
from jax.scipy.stats.norm import cdf, pdf

import adev_jax as aj
from tests.truth import KEY, assert_mean, rows

mean_relu = lambda t: t * cdf(t) + pdf(t)
mean_relu_squared = lambda t: (t**2 + 1) * cdf(t) + t * pdf(t)
repeat = lambda n, f: lax.scan(lambda s, _: (s + f(), None), 0.0, length=n)[0]


def assert_curvature(loss, theta, mean, n=40_000, how=jax.hessian, **options):
    f = how(aj.estimate(loss, **options))
    assert_mean(rows(lambda key: f(theta, key), n), how(mean)(theta))


@jax.custom_vjp
def ramp(x):
    return jnp.maximum(x, 0)


ramp.defvjp(lambda x: (ramp(x), x), lambda x, g: (g * (x > 0),))
_last_step = lambda s: (False, jnp.maximum(s[1], 0))
KINKS = dict(
    maximum=lambda x: jnp.maximum(x, 0),
    relu=jax.nn.relu,
    absolute=lambda x: (abs(x) + x) / 2,
    where=lambda x: jnp.where(x > 0, x, 0),
    cond=lambda x: lax.cond(x > 0, lambda: x, lambda: 0.0),
    largest=lambda x: jnp.stack([x, 0]).max(),
    sorted=lambda x: jnp.sort(jnp.stack([x, 0]))[1],
    clip=lambda x: jnp.clip(x, 0, 50),
    interp=lambda x: jnp.interp(x, jnp.array([0.0, 50.0]), jnp.array([0.0, 50.0])),
    scan=lambda x: repeat(2, lambda: jnp.maximum(x, 0) / 2),
    uneven=lambda x: jnp.maximum(x, 0) + jnp.log1p(jnp.exp(-2 * abs(x))),
    loop=lambda x: lax.while_loop(lambda s: s[0], _last_step, (True, x))[1],
    custom_vjp=ramp,
    estimator=lambda x: aj.expect(lambda: jnp.maximum(x, 0)),
    chance=lambda x: 50.0 * aj.flip_enum(jnp.maximum(x, 0) / 50),
    cost=lambda x: aj.add_cost(jnp.maximum(x, 0)),
)  # fmt: skip


@pytest.mark.parametrize("kink", KINKS)
def test_a_kink_after_a_named_pathwise_draw_is_refused(kink):
    mean = aj.estimate(lambda t: KINKS[kink](aj.normal_reparam(t, 1.0)))
    jax.eval_shape(jax.grad(mean), 0.3, KEY)
    with pytest.raises(aj.SmoothnessError, match=r"order 2(.|\n)*test_orders.py"):
        jax.eval_shape(jax.grad(jax.grad(mean)), 0.3, KEY)


@pytest.mark.parametrize("kink", ["relu", "cond", "largest", "scan", "estimator"])
@pytest.mark.one_in(2)
def test_sample_chooses_again_for_a_second_derivative(kink):
    loss = lambda t: KINKS[kink](aj.sample(aj.Normal(t, 1.0)))
    assert_curvature(loss, 0.3, mean_relu, num_samples=4)


_twice = lambda outer, inner: lambda f: outer(inner(f))
_mapped = lambda f: lambda t, *key: lax.map(lambda t: jax.hessian(f)(t, *key), t[None])[0]
_scanned = lambda f: jax.hessian(lambda t, *key: repeat(1, lambda: f(t, *key)))
WAYS = [
    _twice(jax.jacfwd, jax.jacfwd),
    _twice(jax.jacrev, jax.jacfwd),
    _twice(jax.jacrev, jax.jacrev),
    _mapped,
    _scanned,
    lambda f: jax.hessian(jax.checkpoint(f)),
    lambda f: jax.jacrev(jax.hessian(f)),
]


@pytest.mark.parametrize("how", WAYS)
@pytest.mark.one_in(7)
def test_every_way_of_differentiating_twice(how):
    loss = lambda t: t[1] ** 2 * aj.sample(aj.Geometric(t[0]))
    theta, options = jnp.array([0.6, 0.5]), dict(num_samples=16, batch_size=8)
    assert "chose `weak`" in str(aj.explain(loss, theta, **options))
    assert_curvature(loss, theta, lambda t: t[1] ** 2 * (1 / t[0] - 1), 200_000, how, **options)
    named = aj.estimate(lambda t: t[1] * aj.poisson_weak(t[0]), num_samples=4, batch_size=2)
    with pytest.raises(aj.UnsupportedError, match="first derivatives only"):
        jax.eval_shape(how(named), jnp.ones(2), KEY)


@jax.custom_vjp
def sine(x):
    return jnp.sin(x)


sine.defvjp(lambda x: (jnp.sin(x), jnp.cos(x)), lambda slope, g: (slope * g,))


@pytest.mark.parametrize("how", [jax.hessian, _twice(jax.grad, jax.grad)])
def test_a_custom_vjp_is_differentiated_twice(how):
    loss = lambda t: sine(aj.sample(aj.Normal(t, 1.0)))
    assert_curvature(loss, 1.0, lambda t: jnp.sin(t) * np.exp(-0.5), 10_000, how)
    exact = how(aj.estimate(lambda t: sine(t) * aj.flip_enum(t)))(0.3, KEY)
    np.testing.assert_allclose(exact, 2 * np.cos(0.3) - 0.3 * np.sin(0.3), rtol=1e-5)


def test_the_derivative_of_a_gradient_estimate():
    grad = aj.grad_estimate(lambda t: jax.nn.relu(aj.sample(aj.Normal(t, 1.0))), num_samples=8)
    assert_mean(
        rows(lambda key: jax.jvp(lambda t: grad(t, key), (0.3,), (1.0,)), 20_000),
        [cdf(0.3), pdf(0.3)],
    )


_huber = lambda t: (t**2 + 1 - mean_relu_squared(t - 1) - mean_relu_squared(-t - 1)) / 2
ONCE_DIFFERENTIABLE = dict(
    square=(lambda x: jnp.maximum(x, 0) ** 2, mean_relu_squared),
    relu=(lambda x: jax.nn.relu(x) ** 2, mean_relu_squared),
    where=(lambda x: jnp.where(abs(x) < 1, x**2 / 2, abs(x) - 0.5), _huber),
    huber=(optax.huber_loss, _huber),
)


@pytest.mark.parametrize("name", ONCE_DIFFERENTIABLE)
def test_a_continuous_derivative_keeps_its_hessian(name):
    f, mean = ONCE_DIFFERENTIABLE[name]
    loss = lambda t: f(aj.normal_reparam(t, 1.0))
    assert_curvature(loss, 0.3, mean)
    with pytest.raises(aj.SmoothnessError, match="order 3"):
        jax.eval_shape(jax.grad(jax.hessian(aj.estimate(loss))), 0.3, KEY)


SMOOTH = dict(
    softplus=jax.nn.softplus,
    gelu=jax.nn.gelu,
    log_sigmoid=jax.nn.log_sigmoid,
    logsumexp=lambda x: jax.nn.logsumexp(jnp.stack([x, -x])),
    softmax=lambda x: jax.nn.softmax(jnp.stack([x, -x]))[0],
    log_cdf=jax.scipy.special.log_ndtr,
    cdf=cdf,
    logits=lambda x: 1.0 * aj.reinforce(aj.Bernoulli(logits=x)),
    density=lambda x: aj.Gamma(2.0, 1.0).log_prob(jnp.exp(x)),
    solve=lambda x: jnp.linalg.solve(jnp.eye(2) + x**2, jnp.ones(2)).sum(),
)


@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_functions_pass(name):
    mean = aj.estimate(lambda t: SMOOTH[name](aj.normal_reparam(t, 1.0)))
    assert jax.eval_shape(jax.hessian(mean), 0.3, KEY).shape == ()


LOG_SIGMOIDS = dict(
    bernoulli=lambda x: aj.Bernoulli(logits=x).log_prob(1),
    binomial=lambda x: aj.Binomial(1, logits=x).log_prob(1),
    optax=lambda x: -optax.sigmoid_binary_cross_entropy(x, 1.0),
    by_hand=lambda x: x - jnp.maximum(x, 0) - jnp.log1p(jnp.exp(-abs(x))),
)


@pytest.mark.parametrize("name", LOG_SIGMOIDS)
def test_a_stable_log_sigmoid_keeps_its_hessian(name):
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    mean = lambda t: -jnp.log1p(jnp.exp(-t - nodes)) @ weights / weights.sum()
    assert_curvature(lambda t: LOG_SIGMOIDS[name](aj.normal_reparam(t, 1.0)), 0.3, mean, 2000)


norm, LINE = jnp.linalg.norm, np.array([1.0, -2.0, 2.0])
mean_abs = lambda t: 2 * mean_relu(t) - t
FOLDS = dict(
    norm=lambda x: norm(x * LINE) / 3,
    rows=lambda x: norm(jnp.stack([x, x])[:, None] * LINE, axis=1).sum() / 6,
    root=lambda x: jnp.sqrt((3 * x) ** 2 + 16 * x * x) / 5,
    hypot=lambda x: jnp.hypot(3 * x, 4 * x) / 5,
    std=lambda x: 2 * jnp.std(jnp.stack([x, 0.0])),
    arc=lambda x: 4 * jnp.arccos(jnp.cos(x / 4)),
)


@pytest.mark.parametrize("name", FOLDS)
@pytest.mark.one_in(2)
def test_a_root_of_squares_along_a_line_is_a_kink(name):
    named = aj.estimate(lambda t: FOLDS[name](aj.normal_reparam(t, 1.0)))
    with pytest.raises(aj.SmoothnessError, match="order 2"):
        jax.eval_shape(jax.hessian(named), 0.3, KEY)
    if name != "arc":  # Its slope is NaN where the cosine rounds to one.
        loss = lambda t: FOLDS[name](aj.sample(aj.Normal(t, 1.0)))
        assert_curvature(loss, 0.3, mean_abs, num_samples=4)


_normals = lambda t, n: aj.normal_reparam(jnp.full(n, t), 1.0)
_radius = lambda t: aj.reparam(aj.Uniform(1 + t, 2 + t))
UNFOLDED = dict(
    plane=lambda t: norm(_normals(t, 2)),
    rows=lambda t: norm(_normals(t, (3, 2)) * LINE[:, None], axis=1).sum(),
    legs=lambda t: jnp.hypot(*(t * _normals(t, 2))),
    offset=lambda t: norm(_normals(t, ()) * LINE - 1),
    scale=lambda t: norm(t * _normals(0.0, 3)),
    still=lambda t: norm(_normals(0.0, ()) * (t + LINE)),
    positive=lambda t: norm(t * jnp.exp(_normals(t, ())) * LINE) + norm(_radius(t) * LINE),
    squared=lambda t: norm(_normals(t, ()) * LINE) ** 2 + jnp.std(_normals(t, 2)) ** 2,
    three=lambda t: jnp.std(_normals(t, 3)),
)


@pytest.mark.parametrize("name", UNFOLDED)
def test_other_roots_of_squares_pass(name):
    assert jax.eval_shape(jax.hessian(aj.estimate(UNFOLDED[name])), 0.3, KEY).shape == ()


def test_a_kink_that_no_continuous_draw_reaches_is_harmless():
    loss = lambda t: jax.nn.relu(t * aj.reinforce(aj.Bernoulli(jax.nn.relu(t) ** 2)) + 0.1) ** 3
    assert_curvature(loss, 0.6, lambda t: t**2 * (t + 0.1) ** 3 + (1 - t**2) * 0.001)


def test_only_the_inputs_that_are_differentiated_count():
    loss = lambda t, k: t**2 * jnp.maximum(aj.normal_reparam(0.0, 1.0) + k, 0)
    mean = aj.estimate(loss)
    both = lambda key: (
        jax.hessian(mean)(0.5, key, 0.3),
        jax.grad(jax.grad(mean), 2)(0.5, key, 0.3),
    )
    assert_mean(rows(both, 20_000), [2 * mean_relu(0.3), cdf(0.3)])
    with pytest.raises(aj.SmoothnessError, match=r"args\[0\]"):
        jax.hessian(mean, 2)(0.5, KEY, 0.3)


def test_first_order_maml_is_told_to_stop_the_input():
    grad = aj.grad_estimate(lambda t: jax.nn.relu(aj.normal_reparam(t, 1.0)))
    with pytest.raises(aj.SmoothnessError, match=r"stop_gradient\(theta\)"):
        jax.grad(lambda t: t - lax.stop_gradient(grad(t, KEY)))(0.3)
    outer = jax.grad(lambda t, key: (t - grad(lax.stop_gradient(t), key)) ** 2 / 2)
    assert_mean(rows(lambda key: outer(0.3, key), 10_000), 0.3 - cdf(0.3))


def test_a_kink_of_a_density_is_refused():
    laplace = lambda t: aj.CustomDistribution(
        lambda key: t + jax.random.laplace(key), lambda x: -abs(x - t) - np.log(2)
    )
    with pytest.raises(aj.SmoothnessError, match="order 2"):
        jax.hessian(aj.estimate(lambda t: aj.reinforce(laplace(t)) ** 2))(0.3, KEY)


def test_the_rule_of_a_sampler_survives_a_scan():
    loss = lambda t: repeat(2, lambda: aj.reparam(aj.Gamma(t, 1.0)) ** 2)
    assert_curvature(loss, 2.0, lambda t: 2 * (t**2 + t), n=2000)
