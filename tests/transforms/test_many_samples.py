"""More samples than fit in memory."""

import jax
import pytest

import adev_jax as aj
from tests.truth import KEY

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
