"""Leading axes of independent draws."""

from functools import partial

import distrax as dx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as nd
import pytest
from jax.scipy.stats import norm

import adev_jax as aj
from tests.truth import KEY, assert_mean, assert_unbiased

normal = lambda t: aj.Normal(t, 1.0)
custom = lambda t: aj.CustomDistribution(
    lambda key: t + jax.random.normal(key), lambda x: norm.logpdf(x, t)
)
DRAWS = {
    "sample": lambda t, shape: aj.sample(aj.Bernoulli(t), shape),
    "reparam": lambda t, **k: aj.reparam(normal(t), **k),
    "reinforce": lambda t, **k: aj.reinforce(aj.Bernoulli(t), jnp.array([0.1, 0.2]), **k),
    "enum": lambda t, **k: aj.enum(aj.Bernoulli(t), **k),
    "weak": lambda t, **k: aj.weak(aj.Poisson(t), 1, **k),
    "implicit": lambda t, **k: aj.implicit(aj.Gamma(t, 1.0), **k),
    "boundary": lambda t, **k: aj.boundary(normal(t), 1, **k),
    "disarm": lambda t, **k: aj.disarm(aj.Bernoulli(t), **k),
    "leave_one_out": lambda t, **k: aj.leave_one_out(3, normal(t), **k),
    "importance": lambda t, **k: aj.importance(normal(t), aj.Normal(0.0, 1.3), **k),
    "reparam_reject": lambda t, **k: aj.reparam_reject(
        normal(0.0), lambda e: t + 1.5 * e, normal(t), aj.Normal(t, 1.5), 1.6, **k
    ),
    "a shorthand": partial(aj.normal_reparam, scale=1.0),
    "a custom one": lambda t, shape: aj.sample(custom(t), shape),
    "a foreign one": lambda t, shape: aj.sample(nd.SoftLaplace(t, 0.5), shape),
    "a Joint": lambda t, shape: aj.sample(aj.Joint(aj.Bernoulli(t), normal), shape)[1],
}


@pytest.mark.parametrize("name", DRAWS)
@pytest.mark.one_in(7)
def test_the_draws_are_independent(name):
    loss = lambda t: jnp.prod(1.0 * DRAWS[name](t, shape=(1, 2)))
    assert_unbiased(loss, 0.7, lambda t: t**2, n=80_000)


def test_each_draw_answers_for_its_own_cost():
    loss = lambda p: (aj.sample(aj.Bernoulli(p), 500) * jnp.arange(500.0)).mean()
    np.testing.assert_allclose(aj.grad_estimate(loss)(0.3, KEY), 249.5, rtol=1e-5)


@pytest.mark.slow
def test_each_draw_meets_its_own_threshold():
    loss = lambda t: (aj.sample(normal(0.0), 3) < t * jnp.arange(3.0)).sum()
    assert_unbiased(loss, 0.5, lambda t: norm.cdf(t * jnp.arange(3.0)).sum(), n=5_000)


@pytest.mark.parametrize("family", [aj.Bernoulli, aj.Poisson])
@pytest.mark.one_in(2)
def test_a_baseline_lines_up_with_the_last_axes(family):
    def slope(baseline, batch, shape):
        loss = lambda p: aj.reinforce(family(jnp.full(batch, p)), baseline, shape=shape).sum()
        return aj.grad_estimate(loss)(0.5, KEY)

    each = jnp.arange(6.0).reshape(3, 2)
    np.testing.assert_allclose(slope(each, 2, 3), slope(each, (3, 2), ()), rtol=1e-5)
    with pytest.raises(aj.ParameterError, match=r"shape \(3,\), and the draw has \(3, 2\)"):
        slope(jnp.ones(3), 2, 3)


BATCHES = {
    "scalars": (lambda: aj.Poisson(jnp.ones(2)), (2,)),
    "vectors": (lambda: aj.MultivariateNormal(jnp.zeros((4, 2)), jnp.eye(2)), (4, 2)),
    "Mixture": (lambda: aj.Mixture(jnp.ones(2) / 2, normal(jnp.arange(2.0))), ()),
    "custom": (lambda: custom(0.0), ()),
    "Joint": (lambda: aj.Joint(normal(jnp.zeros(2)), normal), (2,)),
    "Distrax": (lambda: dx.MultivariateNormalDiag(jnp.zeros(2)), (2,)),
}


@pytest.mark.parametrize("shape", [3, (), [3, 1], (0,), np.int64(3)], ids=str)
@pytest.mark.parametrize("name", BATCHES)
@pytest.mark.one_in(4)
def test_the_axes_come_first(name, shape):
    build, own = BATCHES[name]
    draws = [jax.eval_shape(aj.simulate(lambda _: aj.sample(build(), shape)), 0.0, KEY)]
    if name != "Distrax":
        draws.append(jax.eval_shape(lambda key: build().sample(key, shape), KEY))
    assert {x.shape for x in jax.tree.leaves(draws)} == {np.zeros(shape).shape + own}


@pytest.mark.parametrize("build", [normal, custom])
@pytest.mark.one_in(2)
def test_draws_from_a_key(build):
    x = build(2.0).sample(KEY, (20_000, 2))
    assert_mean(np.stack([x[:, 0], x[:, 0] ** 2, x.prod(1)], 1), np.array([2.0, 5, 4]))


def test_only_the_elements_with_a_bad_parameter_are_nan():
    x = jax.jit(lambda s: aj.Normal(0.0, s).sample(KEY, 2))(jnp.array([1.0, -1.0]))
    assert np.isnan(x).tolist() == [[False, True]] * 2
    with pytest.raises(aj.ParameterError, match="scale"):
        aj.Normal(0.0, -1.0).sample(KEY, 2)


@pytest.mark.parametrize(
    ("shape", "remedy"),
    [
        *((x, "Write it as") for x in (-1, 2.0, (2, None), True, "3")),
        (jnp.array(3), "mask"),
        (KEY, "takes no key"),
    ],
)
def test_a_bad_shape(shape, remedy):
    with pytest.raises(aj.ParameterError, match=rf"(?s)`shape`.*{remedy}.*test_shape\.py"):
        aj.check(lambda t: aj.sample(normal(t), shape).sum(), 0.0)
    with pytest.raises(aj.ParameterError, match="`shape`"):
        normal(0.0).sample(KEY, shape)
