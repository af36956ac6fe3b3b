"""A draw that is masked out adds no score, and one that only looks masked keeps it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import adev_jax as aj
from adev_jax.core.rule import Setting
from adev_jax.engine.crediting.scores import Scores
from adev_jax.tools.check import checked_plan
from adev_jax.transforms.arguments import Arguments
from tests.engine.chains.brute import Library, brute
from tests.truth import assert_mean, rows

THETA = jnp.array([0.3, -0.4])


def outbreak(t, x):
    def day(sick, _):
        caught = x.flip(logits=t[0] + sick[::-1] - 1)
        healed = x.flip(logits=jnp.full(2, t[1]))
        return jnp.where(sick, ~healed, caught), sick.sum() ** 2.0

    last, costs = x.scan(day, jnp.array([True, False]), length=3)
    return costs.sum() + last[1]


def episode(going=lambda alive, stop: alive & ~stop):
    """The state moves on after the end, and only the rewards are masked."""

    def program(t, x):
        def step(state, _):
            place, alive = state
            place += x.flip(logits=t[0] + t[1] * place) - 0.3
            return (place, going(alive, place > 0.6)), alive * (1 + place) ** 2

        return x.scan(step, (0.0, True), length=5)[1].sum()

    return program


def pair(combine):
    return lambda t, x: combine(x.flip(logits=t), x.flip(logits=t[::-1] + 1), t).sum() ** 2.0


def batched(t, x):
    return x.vmap(lambda shift: episode()(t + shift, x))(jnp.array([0.0, -1.0])).prod()


CASES = {
    "an outbreak": (outbreak, 2),
    "an episode": (episode(), 1),
    "episodes side by side": (batched, 1),
    "an episode that can start again": (episode(lambda alive, stop: ~stop ^ ~alive), 0),
    "each the other's mask": (pair(lambda a, b, t: a & b), 1),
    "an or": (pair(lambda a, b, t: ~a | b), 1),
    "another element's mask": (pair(lambda a, b, t: a & b[::-1]), 0),
    "a use beside the mask": (pair(lambda a, b, t: (a & b) + 2 * b), 0),
    "a factor of zero that moves": (pair(lambda a, b, t: 1 + (t - THETA) * b + a), 0),
    "a mask of its own making": (pair(lambda a, b, t: jnp.where(b ^ a, b, 3)), 0),
}


@pytest.mark.parametrize("name", CASES)
def test_which_draws_have_masks(name):
    program, count = CASES[name]
    loss = lambda t: program(t, Library(aj.reinforce))
    plan, _ = checked_plan(loss, Arguments(THETA, (), {}), Setting())
    assert len(Scores(plan).masks) == count


@pytest.mark.one_in(7)
@pytest.mark.parametrize("name", CASES)
def test_both_derivatives_are_unbiased(name):
    program = CASES[name][0]
    value = aj.estimate(lambda t: program(t, Library(aj.reinforce)), num_samples=4)
    for derivative in jax.grad, jax.hessian:
        truth = jax.jit(derivative(brute(program, THETA, evidence=False)))(THETA)
        assert_mean(rows(lambda key, d=derivative: d(value)(THETA, key), 100_000), truth, 0.15)


def test_the_variance_is_that_of_the_draws_that_count():
    def loss(p, n):
        counts = aj.reinforce(aj.Bernoulli(jnp.where(jnp.arange(n) < 3, 0.9, 0.0)))
        return (counts & aj.reinforce(aj.Bernoulli(jnp.full(n, p)))).sum() ** 2.0

    grad = aj.grad_estimate(loss)
    few, many = (rows(lambda key, n=n: grad(0.4, key, n), 20_000).var() for n in (3, 100))
    np.testing.assert_allclose(many, few, rtol=0.1)
