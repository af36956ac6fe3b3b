import pytest

import adev_jax as aj
from tests.analysis.recasting.programs import CONTINUOUS, DISCRETE, FOREIGN, SCORED
from tests.truth import assert_unbiased


def unbiased(simulator, theta, mean):
    loss = lambda theta: simulator(aj.random_key(), theta)
    assert_unbiased(loss, theta, mean, n=20_000, num_samples=4, resolution=0.15)


@pytest.mark.parametrize("name", DISCRETE)
@pytest.mark.one_in(9)
def test_discrete_samplers(name):
    unbiased(*DISCRETE[name])


@pytest.mark.parametrize("name", CONTINUOUS)
@pytest.mark.one_in(5)
def test_continuous_samplers_before_a_threshold(name):
    unbiased(*CONTINUOUS[name])


@pytest.mark.parametrize("name", FOREIGN)
@pytest.mark.one_in(3)
def test_the_sample_methods_of_other_libraries(name):
    unbiased(*FOREIGN[name])


@pytest.mark.parametrize("name", SCORED)
@pytest.mark.one_in(7)
def test_noise_that_is_scored_with_the_steps_after_it(name):
    unbiased(*SCORED[name])
