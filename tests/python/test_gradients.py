"""Programs that branch on draws have unbiased gradients."""

import jax
import jax.numpy as jnp
import pytest
from jax import lax
from jax.scipy.stats import norm

import adev_jax as aj
from tests.truth import KEY, assert_unbiased


@pytest.mark.parametrize("flip", [aj.flip_reinforce, aj.flip_enum])
def test_the_papers_first_program(flip):
    @aj.branching
    def loss(theta):
        if flip(theta):
            return 0
        else:
            return -theta / 2

    assert_unbiased(loss, 0.3, lambda t: (t**2 - t) / 2)


def test_costs_that_are_skipped_do_not_count():
    def paid(cost):
        aj.add_cost(cost)
        return True

    @aj.branching
    def lane(p):
        aj.flip_enum(p) and paid(1.0)
        for cost in (2.0, 4.0):
            if aj.flip_enum(p) or not paid(cost):
                return
        aj.add_cost(8.0)

    def loss(p):
        jax.vmap(lane)(jnp.stack([p, p]))

    assert_unbiased(loss, 0.3, lambda p: 2 * (p + 2 * (1 - p) + 12 * (1 - p) ** 2), n=10)


def test_a_generator_is_not_advanced_after_a_break():
    def costly():
        for cost in (1.0, 2.0):
            yield aj.add_cost(cost)

    @aj.branching
    def loss(p):
        for _ in costly():
            if aj.flip_enum(p):
                break

    assert_unbiased(loss, 0.3, lambda p: 1 + 2 * (1 - p), n=10)


def test_while_with_an_early_return():
    @aj.branching
    def loss(p):
        total = 0
        while not aj.flip_reinforce(p):
            if aj.flip_reinforce(0.5):
                return total
            total += p
        return total

    assert_unbiased(loss, 0.8, lambda p: p * (1 - p) / (1 + p), resolution=0.2)


def test_range_of_a_drawn_count():
    @aj.branching
    def loss(rate):
        for i in range(aj.reinforce(aj.Poisson(rate))):
            if i == 0:
                continue
            aj.add_cost(rate)

    assert_unbiased(loss, 1.5, lambda r: r * (r - 1 + jnp.exp(-r)))


def test_the_body_of_a_scan():
    def loss(p):
        @aj.branching
        def step(x, _):
            if aj.flip_enum(p):
                x *= 2
            return x, None

        return lax.scan(step, 1.0, length=3)[0]

    assert_unbiased(loss, 0.3, lambda p: (1 + p) ** 3, n=10)


def test_a_threshold_that_moves():
    @aj.branching
    def loss(theta):
        if 0 < aj.sample(aj.Normal(theta, 1.0)) < 2:
            return 1
        return 0

    assert_unbiased(loss, 0.3, lambda t: norm.cdf(2 - t) - norm.cdf(-t))


def test_a_continuous_function_in_pieces_is_accepted():
    @aj.branching
    def loss(theta):
        x = aj.normal_reparam(theta, 1.0)
        if x > 1:
            return 2 * x - 1
        if x < -1:
            return -2 * x - 1
        return x**2

    aj.check(loss, 0.3)


def test_a_loop_behind_a_test_ends_in_every_sample():
    @aj.branching
    def loss(theta):
        x = aj.sample(aj.Normal(theta, 1.0))
        if x <= 0:
            return 0
        n = jnp.where(aj.flip_reinforce(0.5), 2, -1)
        if n > 0:
            while n != 1:
                n -= 1
        return x * (n + 1)

    assert_unbiased(loss, 0.3, lambda t: t * norm.cdf(t) + norm.pdf(t))


def test_a_jump_is_refused():
    loss = aj.branching(lambda theta: 1.0 if aj.normal_reparam(theta, 1.0) > 0 else 0.0)
    with pytest.raises(aj.SmoothnessError, match=r"loss = aj\.branching"):
        aj.grad_estimate(loss)(0.3, KEY)


def test_recursion_with_a_python_bound():
    @aj.branching
    def tries(p, depth=4):
        if depth == 0 or aj.flip_enum(p):
            return 1
        return 1 + tries(p, depth - 1)

    assert_unbiased(tries, 0.4, lambda p: sum((1 - p) ** i for i in range(5)), n=10)
