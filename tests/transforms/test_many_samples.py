"""Many samples: more than fit in memory, and the sums over them."""

import jax
import jax.numpy as jnp
import pytest

import adev_jax as aj
from tests.truth import KEY, assert_unbiased

coin = lambda p: 1.0 * aj.flip_reinforce(p)


def test_they_are_made_in_chunks():
    grad = jax.jit(aj.grad_estimate(coin, num_samples=2 * 10**9))
    assert grad.lower(0.3, KEY).compile().memory_analysis().temp_size_in_bytes < 2**32


@pytest.mark.parametrize(
    "options", [{}, {"batch_size": 10**11}, {"batch_size": 2}], ids=["none", "huge", "tiny"]
)
def test_too_many_are_refused(options):
    with pytest.raises(aj.ParameterError, match="batch_size"):
        aj.grad_estimate(coin, num_samples=10**12, **options)(0.3, KEY)


def test_so_is_an_aux_of_too_many():
    value = aj.estimate(lambda p: (coin(p), jax.numpy.zeros(9)), num_samples=10**9, has_aux=True)
    with pytest.raises(aj.ParameterError, match="aux"):
        value(0.3, KEY)


def test_a_scalar_that_every_step_reads_is_summed_over_the_samples_once():
    def loss(theta, steps=12):
        x = 1.0
        for _ in range(steps):
            x = aj.normal_reparam(jnp.exp(theta[0]) * x + theta[1], 0.1)
        return x

    mean = lambda t: jnp.exp(12 * t[0]) + t[1] * jnp.exp(t[0] * jnp.arange(12)).sum()
    theta, grad = jnp.array([-0.1, 0.2]), aj.grad_estimate(loss, num_samples=16)
    assert_unbiased(loss, theta, mean, n=500, num_samples=16)
    sums = (str(jax.make_jaxpr(grad, 2)(theta, KEY, n)).count("reduce_sum") for n in (12, 20))
    assert len(set(sums)) == 1
