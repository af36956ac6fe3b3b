"""Compiles the library's estimate of a program, in the program's mode of differentiation."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np

import adev_jax as aj
from tests.random_programs.compilation import quickly_compiled
from tests.random_programs.syntax import THETA
from tests.random_programs.translation import as_loss

KEYS = 1024


def sampler(program):
    """A function from the number of a round to `KEYS` estimates, as rows like the oracle's."""

    def one_round(theta, along, key_data):
        row = lambda key: jnp.hstack(jax.tree.leaves(_estimate(program, theta, along, key)))
        return jax.vmap(row)(jax.random.wrap_key_data(key_data))

    def arguments(number):
        key_data = np.random.default_rng(number).integers(2**32, None, (KEYS, 2), "u4")
        return tuple(np.float32(THETA)), tuple(np.float32(program.direction)), key_data

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*stop_gradient", UserWarning)
        compiled = quickly_compiled(one_round, *arguments(0))
    return lambda number: np.asarray(compiled(*arguments(number)), np.float64)


def _estimate(program, theta, along, key):
    loss, options = as_loss(program), dict(program.options)
    value = lambda theta, key=key: aj.estimate(loss, **options)(theta, key)
    match program.mode:
        case "reverse":
            return aj.value_and_grad_estimate(loss, **options)(theta, key)
        case "forward":
            return aj.jvp_estimate(loss, **options)(theta, along, key)
        case "forward over forward":
            first, second = jax.jvp(lambda x: jax.jvp(value, (x,), (along,)), (theta,), (along,))
        case "forward over reverse":
            first, second = jax.jvp(jax.value_and_grad(value), (theta,), (along,))
        case "forward over scanned reverse":
            scanned = lambda x: jax.lax.map(lambda key: value(x, key), key[None])[0]
            first, second = jax.jvp(jax.value_and_grad(scanned), (theta,), (along,))
        case "reverse over reverse":
            first, pull = jax.vjp(jax.value_and_grad(value), theta)
            return first, pull((jnp.zeros_like(first[0]), along))
    return first, second[1]
