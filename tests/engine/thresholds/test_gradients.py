"""Gradients through thresholds that move, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import adev_jax as aj
from tests.engine.thresholds.programs import PROGRAMS
from tests.engine.thresholds.programs.parts import pdf, z
from tests.truth import KEY, assert_mean, assert_unbiased, rows


@pytest.mark.parametrize("name", PROGRAMS)
@pytest.mark.one_in(11)
def test_reverse_mode(name):
    loss, theta, mean = PROGRAMS[name]
    assert_unbiased(loss, jnp.asarray(theta), jax.jit(mean), n=40_000, resolution=0.15)


@pytest.mark.parametrize("name", ["arrays-argmax", "flow-scan", "flow-while_loop", "held-periodic"])
def test_forward_mode(name):
    loss, theta, mean = PROGRAMS[name]
    theta = jnp.asarray(theta)
    direction = jnp.arange(1.0, 1 + theta.size).reshape(theta.shape)
    samples = rows(lambda key: aj.jvp_estimate(loss)(theta, direction, key)[1], 40_000)
    assert_mean(samples, jax.jvp(mean, (theta,), (direction,))[1])


@pytest.mark.parametrize(
    "options",
    [
        {"num_samples": 6, "batch_size": 4},
        {"num_samples": 4, "noise": "sobol"},
        {"reduce_variance": False},
    ],
    ids=str,
)
@pytest.mark.one_in(2)
def test_options(options):
    loss, theta, mean = PROGRAMS["flow-a_step_later"]
    assert_unbiased(loss, theta, mean, n=10_000, **options)


def test_one_threshold_is_exact():
    loss, theta, mean = PROGRAMS["functions-exp"]
    np.testing.assert_allclose(aj.grad_estimate(loss)(theta, KEY), jax.grad(mean)(theta), 1e-5)


def test_float64():
    with jax.enable_x64():
        loss, theta, mean = PROGRAMS["shared-two_forms"]
        np.testing.assert_allclose(aj.grad_estimate(loss)(theta, KEY), jax.grad(mean)(theta), 1e-10)


@pytest.mark.parametrize("logit", [-16.0, 12.0])
def test_a_root_near_an_end_of_the_support(logit):
    found = aj.grad_estimate(lambda t: 1.0 * (aj.uniform() < jax.nn.sigmoid(t)))(logit, KEY)
    np.testing.assert_allclose(found, jax.grad(jax.nn.sigmoid)(logit), 1e-5)


def test_an_atom_may_tie_with_data():
    loss = lambda t, level: 1.0 * (jnp.maximum(z() + t, 0) > level)
    np.testing.assert_allclose(aj.grad_estimate(loss)(0.4, KEY, 0.0), pdf(0.4), 1e-5)
