"""Second derivatives through kinks and jumps that have a pivot."""

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
import pytest
from jax import lax

import adev_jax as aj
from tests.engine.thresholds.programs.parts import K, cdf, gap, pdf, z
from tests.truth import KEY, assert_mean, rows

ramp = lambda x: x * cdf(x) + pdf(x)
"""The mean of `relu(x + z)`."""


def call(t):
    return jnp.maximum(t[0] * jnp.exp(t[1] * z() - t[1] ** 2 / 2) - 1.1, 0)


def black_scholes(t):
    d = jnp.log(t[0] / 1.1) / t[1] + t[1] / 2
    return t[0] * cdf(d) - 1.1 * cdf(d - t[1])


def walk(t):
    step = lambda x, _: (new := x + z(), jax.nn.relu(new))
    return lax.scan(step, t, length=6)[1].sum()


def scored(t):
    return jax.nn.relu(z() + t[0]) * (1 + 2 * aj.flip_reinforce(t[1]))


CASES = dict(
    call=(call, [1.0, 0.4], black_scholes),
    absolute=(lambda t: abs(z() - t), 0.4, lambda t: ramp(t) + ramp(-t)),
    clip=(lambda t: jnp.clip(z(), -t[0], t[1]), [0.3, 0.8], lambda t: ramp(-t[0]) - ramp(-t[1])),
    where=(
        lambda t: jnp.where((x := z() + t) > 0, x, 0.1 * x),
        0.4,
        lambda t: t / 10 + 0.9 * ramp(t),
    ),
    largest=(
        lambda t: lax.map(lambda x: x + z(), t).max(),
        [0.3, 0.0],
        lambda t: t[1] + 2**0.5 * ramp((t[0] - t[1]) / 2**0.5),
    ),
    squared_after=(
        lambda t: (1 + jax.nn.relu(z() + t)) ** 2,
        0.4,
        lambda t: 1 + (2 + t) * ramp(t) + cdf(t),
    ),
    own_rate=(
        lambda t: jnp.minimum(gap(t[0]), t[1]),
        [1.5, 0.6],
        lambda t: -jnp.expm1(-t.prod()) / t[0],
    ),
    twice=(lambda t: abs(x := z() + t) + jax.nn.relu(2 * x), 0.4, lambda t: 3 * ramp(t) + ramp(-t)),
    walk=(walk, 0.4, lambda t: (K[:6] ** 0.5 * ramp(t / K[:6] ** 0.5)).sum()),
    beside_a_score=(scored, [0.4, 0.3], lambda t: ramp(t[0]) * (1 + 2 * t[1])),
    digital=(
        lambda t: 1.0 * (t * jnp.exp(0.5 * z()) > 1.6),
        1.0,
        lambda t: cdf(2 * jnp.log(t / 1.6)),
    ),
)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.one_in(5)
def test_hessian(name):
    loss, theta, mean = CASES[name]
    theta, hessian = jnp.asarray(theta), jax.hessian(aj.estimate(loss))
    assert_mean(rows(lambda key: hessian(theta, key), 50_000), jax.hessian(mean)(theta))


def test_the_gamma_of_a_call_is_exact_by_either_mode():
    for outer in jax.jacfwd, jax.jacrev:
        theta = jnp.array([1.0, 0.4])
        gamma = outer(aj.grad_estimate(call))(theta, KEY)[0, 0]
        assert float(gamma) == pytest.approx(float(jax.hessian(black_scholes)(theta)[0, 0]), 1e-4)


def test_a_third_derivative_through_a_kink_is_refused():
    third = jax.grad(jax.grad(aj.grad_estimate(lambda t: jax.nn.relu(z() + t))))
    with pytest.raises(aj.SmoothnessError, match="order 3"):
        third(0.4, KEY)


def test_a_kink_without_a_pivot_is_refused():
    loss = lambda t: jax.nn.relu(jnp.sin(z()) + t)
    with pytest.raises(aj.SmoothnessError, match="kink"):
        jax.hessian(aj.estimate(loss))(0.4, KEY)


affine = dist.transforms.AffineTransform


@pytest.mark.parametrize(
    "draw",
    [
        lambda t: aj.sample(dist.Laplace(t, 1.0)),
        lambda t: t + aj.sample(dist.Laplace(0.0, 1.0)),
        lambda t: aj.sample(dist.AsymmetricLaplace(t, 1.0, 0.5)),
        lambda t: aj.sample(dist.TransformedDistribution(dist.Laplace(), affine(t, 1.0))),
        lambda t: aj.sample(dist.TruncatedDistribution(dist.Laplace(t, 1.0), -3.0, 3.0)),
        lambda t: t + jax.random.laplace(aj.random_key()),
    ],
)
def test_a_score_has_no_second_derivative_where_the_peak_of_its_density_moves(draw):
    value = aj.estimate(lambda t: 1.0 * (jnp.sin(draw(t)) > 0))
    jax.eval_shape(jax.grad(value), 0.3, KEY)
    with pytest.raises(aj.SmoothnessError):
        jax.eval_shape(jax.hessian(value), 0.3, KEY)


def test_a_score_has_a_second_derivative_in_the_scale_of_a_laplace():
    value = aj.estimate(lambda t: 1.0 * (aj.reinforce(dist.Laplace(0.0, t)) > 1), num_samples=4)
    truth = jax.hessian(lambda t: jnp.exp(-1 / t) / 2)(0.3)
    assert_mean(rows(lambda key: jax.hessian(value)(0.3, key), 100_000), truth, 0.2)
