"""The baseline of a small program with many samples."""

import jax.numpy as jnp
import pytest

import adev_jax as aj
from tests.truth import assert_unbiased


def coin(theta):
    return jnp.where(aj.flip_reinforce(theta), 0.0, -theta / 2)


@pytest.mark.parametrize(("theta", "samples", "n"), [(0.2, 64, 2000), (0.3, 5000, 200)])
def test_it_does_not_hurt_the_coin(theta, samples, n):
    truth = lambda t: t * (t - 1) / 2
    variances = [
        assert_unbiased(coin, theta, truth, n=n, num_samples=samples, reduce_variance=x).var()
        for x in (True, False)
    ]
    assert variances[0] < variances[1] / 2


def test_a_steep_path_and_a_large_offset_add_no_noise():
    loss = lambda t: 1000 * t + aj.flip_reinforce(t) + 100
    grads = assert_unbiased(loss, 0.3, lambda t: 1001 * t + 100, n=2000, num_samples=64)
    assert grads.var() < 0.1


def test_a_rare_event_is_not_in_its_own_baseline():
    loss = lambda p: (3.0 + aj.flip_reinforce(p)) ** 2
    assert_unbiased(loss, 1e-4, lambda p: 9 + 7 * p, n=200_000, num_samples=64, resolution=0.2)
