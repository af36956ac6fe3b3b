"""The faults that the random programs and the brute-force check of the axes found."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import adev_jax as aj
from tests.cases import own_flip
from tests.random_programs.draws import draw
from tests.truth import KEY, assert_unbiased

STRATEGIES = [aj.enum, aj.reinforce, aj.weak]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_diagonal_of_a_draw(strategy):
    def loss(p):
        flips = strategy(aj.Bernoulli(jnp.full((2, 2), p)))
        return jnp.exp(jnp.exp(1.0 * flips)[jnp.arange(2), jnp.arange(2)] / 2).sum()

    assert_unbiased(loss, 0.4, lambda p: 2 * (p * np.exp(np.e / 2) + (1 - p) * np.exp(0.5)))


def masked(strategy, index):
    def loss(p):
        flips = strategy(aj.Bernoulli(jnp.full(3, p)))
        return jnp.where(jnp.arange(3) > 0, p * flips, -jnp.inf)[index].sum()

    return loss


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("index", [slice(1, None), np.array([2, 1])], ids=["slice", "gather"])
def test_an_infinite_element_that_the_loss_leaves_out(strategy, index):
    assert_unbiased(masked(strategy, index), 0.4, lambda p: 2 * p**2)


def test_an_infinite_element_that_the_loss_keeps():
    value, grad = aj.value_and_grad_estimate(masked(aj.reinforce, slice(2)))(0.4, KEY)
    assert value == -np.inf and not np.isfinite(grad)


def test_a_primitive_in_lanes_and_samples():
    loss = lambda p: jax.vmap(own_flip)(p * jnp.array([1.0, 0.5])).prod().astype(float)
    assert_unbiased(loss, 0.6, lambda p: p**2 / 2, num_samples=2)


def test_a_weighted_sum_of_a_broadcast_over_many_keys():
    """XLA in jaxlib 0.10.2 gets this sum wrong if it is left to fuse it."""

    def loss(loc):
        xs = jax.vmap(lambda u: draw("own_pathwise", "normal", u, 0.0, None))(jnp.full(2, loc))
        return jnp.sin(jnp.broadcast_to(xs[:, None], (2, 2))).mean(0).sum()

    assert_unbiased(loss, 0.6, lambda loc: 2 * jnp.sin(loc) * np.exp(-(0.5**2) / 2))


def test_curvature_beside_an_impossible_outcome_that_is_sometimes_dropped():
    def loss(t):
        x = aj.enum(aj.Categorical(jnp.broadcast_to(jnp.array([t, 0, 1 - t]), (2, 3))))
        return (t / (x - 1))[aj.enum(aj.Categorical(jnp.full(2, 0.5)))]

    np.testing.assert_allclose(jax.hessian(aj.estimate(loss))(0.3, KEY), -4, 1e-5)


def test_two_reverse_passes_through_a_while_loop_in_chunks():
    def loss(t):
        step = lambda s: (s[0] + 1, s[1] * t + 0 * aj.uniform())
        return jax.lax.while_loop(lambda s: s[0] < 3, step, (0, 1.0))[1]

    second = jax.grad(aj.grad_estimate(loss, num_samples=4, batch_size=2))
    np.testing.assert_allclose(second(0.5, KEY), 3, 1e-5)
