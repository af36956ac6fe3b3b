"""Runs the check on small programs."""

import jax
import jax.numpy as jnp
import pytest

import adev_jax as aj


def is_refused(loss, theta=0.3, *args, **options):
    try:
        aj.check(loss, theta, *args, **options)
    except aj.SmoothnessError:
        return True
    return False


def of_a_draw(fn, shape=()):
    """The program that sums `fn` of a pathwise draw."""

    def loss(theta):
        x = aj.normal_reparam(jnp.full(shape, theta), 1.0)
        return sum(jnp.sum(leaf).astype(float) for leaf in jax.tree.leaves(fn(x)))

    return loss


def each(**cases):
    """Parametrises a test by `fn`, with the keywords as ids."""
    return pytest.mark.parametrize("fn", cases.values(), ids=list(cases))
