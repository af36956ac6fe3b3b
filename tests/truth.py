"""Compares estimators with an independent truth, in standard errors."""

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

import adev_jax as aj

KEY = jax.random.key(0)
Z = 5.0


def rows(fn, n):
    """`fn(key)` on `n` fixed keys, as one flat row each."""
    keys = jax.random.split(jax.random.key(1), n)
    return np.asarray(jax.jit(jax.vmap(lambda key: ravel_pytree(fn(key))[0]))(keys), np.float64)


def assert_mean(samples, truth, resolution=0.1):
    """The mean is the truth, and a bias of `resolution` times its largest entry would show."""
    truth = np.asarray(ravel_pytree(truth)[0], np.float64)
    assert np.isfinite(samples).all()
    scale = np.abs(truth).max()
    margin = Z * samples.std(0) / np.sqrt(len(samples)) + 1e-4 * scale
    error = np.abs(samples.mean(0) - truth)
    assert (error <= margin).all(), f"mean {samples.mean(0)}, truth {truth}, margin {margin}"
    assert margin.max() <= resolution * scale, f"too little power: margin {margin}, truth {truth}"


def assert_unbiased(loss, theta, mean, *args, n=50_000, resolution=0.1, **options):
    """Value and gradient agree with the closed form `mean(theta)`. Returns the gradients."""
    both = aj.value_and_grad_estimate(loss, **options)
    samples = rows(lambda key: both(theta, key, *args), n)
    value, grad = jax.value_and_grad(mean)(theta)
    assert_mean(samples[:, :1], value, resolution)
    assert_mean(samples[:, 1:], grad, resolution)
    return samples[:, 1:]
