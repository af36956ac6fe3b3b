"""The cost that `explain` predicts."""

import re

import jax.numpy as jnp

import adev_jax as aj

WEIGHTS = jnp.ones((300, 300))


def predicted(loss):
    return float(
        re.search(r"about ([\d,.]+) times", str(aj.explain(loss, 0.3)))[1].replace(",", "")
    )


def heavy(x):
    return jnp.tanh(WEIGHTS @ (x * WEIGHTS)).sum()


def flips(p):
    return aj.enum(aj.Bernoulli(jnp.full(8, p))).sum()


def test_paths_multiply_only_the_work_that_follows_them():
    assert 200 < predicted(lambda p: heavy(flips(p))) < 300
    assert 2.5 < predicted(lambda p: jnp.sin(heavy(p) + flips(p))) < 3.5


def test_a_rerun_has_no_derivative():
    assert 9.5 < predicted(lambda p: heavy(p * aj.weak(aj.Bernoulli(jnp.full(7, p))).sum())) < 10.5
