"""A decorated program agrees with the plain one: on Python values, and traced."""

import itertools

import jax
import numpy as np
import pytest

import adev_jax as aj
from tests.python.programs import define, generate

INPUTS = list(itertools.product(range(6), repeat=2))


@pytest.mark.one_in(40)
@pytest.mark.parametrize("seed", range(200))
def test_agrees_with_python(seed):
    plain = define(source := generate(seed))
    decorated = aj.branching(plain)
    truth = [plain(*args) for args in INPUTS]
    assert [decorated(*args) for args in INPUTS] == truth, source
    jitted = jax.jit(decorated)
    np.testing.assert_array_equal([jitted(*args) for args in INPUTS], truth, source)
    if seed % 3 == 0:
        mapped = jax.jit(jax.vmap(jitted))(*np.transpose(INPUTS))
        np.testing.assert_array_equal(np.transpose(mapped), truth, source)
