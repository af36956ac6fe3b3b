"""Thresholds beside the other strategies, and what their reruns cost."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import adev_jax as aj
from tests.engine.thresholds.programs.parts import K, cdf, z
from tests.truth import KEY, assert_unbiased

STRATEGIES = {
    "enum": aj.enum,
    "weak": aj.weak,
    "disarm": aj.disarm,
    "reinforce": aj.reinforce,
    "baseline": lambda d: aj.reinforce(d, baseline=2.0),
    "leave_one_out": lambda d: aj.leave_one_out(3, d),
    "importance": lambda d: aj.importance(d, aj.Bernoulli(0.5)),
}


@pytest.mark.parametrize("name", STRATEGIES)
@pytest.mark.one_in(3)
def test_a_flip_before_the_threshold_and_one_that_it_decides(name):
    flip = lambda p: STRATEGIES[name](aj.Bernoulli(p))

    def loss(t):
        above = z() + flip(t[0]) > t[1]
        aj.add_cost(1.0 * above)
        return 4.0 * flip(jnp.where(above, t[0], 0.9))

    def mean(t):
        above = t[0] * cdf(1 - t[1]) + (1 - t[0]) * cdf(-t[1])
        return above * (1 + 4 * t[0]) + (1 - above) * 3.6

    assert_unbiased(loss, jnp.array([0.3, 0.6]), mean, n=300_000)


def test_no_rerun_answers_for_a_cost_without_credit():
    def loss(t):
        above = 1.0 * (z() > t[0])
        aj.add_cost((t[1] - 10 * above) ** 2, credit=False)
        return above

    mean = lambda t: cdf(-t[0]) + t[1] ** 2 + (100 - 20 * t[1]) * lax.stop_gradient(cdf(-t[0]))
    assert_unbiased(loss, jnp.array([0.3, 1.0]), mean)


def walk(t, steps=5, shape=(), draw=aj.sample):
    def step(x, _):
        x += draw(aj.Normal(jnp.zeros(shape), 1.0))
        return x, 1.0 * (x > t)

    return lax.scan(step, jnp.zeros(shape), length=steps)[1].sum(0)


walked = lambda t: cdf(-t / K[:5] ** 0.5).sum()
runs = lambda loss: str(aj.explain(loss, 0.4)).partition(".")[0]


@pytest.mark.parametrize(
    "batch",
    [lambda t: walk(t, shape=(50,)), lambda t: jax.vmap(walk)(jnp.full(50, t))],
    ids=["array", "vmap"],
)
def test_the_examples_of_a_batch_share_their_reruns(batch):
    loss = lambda t: batch(t).mean()
    assert runs(loss) == runs(walk)
    many, one = (assert_unbiased(f, 0.4, walked, n=4000) for f in (loss, walk))
    assert many.var() < 1.2 * one.var() / 50


def test_the_runs_do_not_grow_with_the_steps():
    assert "takes 17 runs" in runs(lambda t: walk(t, 100_000))


@pytest.mark.parametrize(("alternatives", "count"), [(1, 3), (None, 11)])
def test_boundary_reruns_as_many_as_it_is_asked_to(alternatives, count):
    loss = lambda t: walk(t, draw=lambda d: aj.boundary(d, alternatives))
    assert f"takes {count} runs" in runs(loss)
    assert_unbiased(loss, 0.4, walked, n=10_000)


def test_a_threshold_on_data_costs_no_rerun():
    loss = lambda t, level: t * (z() > level)
    assert "takes 1 run " in str(aj.explain(loss, 0.4, 1.0))
    in_the_data = jax.grad(aj.estimate(loss), 2)(0.4, KEY, 1.0)
    np.testing.assert_allclose(in_the_data, jax.grad(lambda x: 0.4 * cdf(-x))(1.0), 1e-5)


def test_explain_shows_the_threshold_its_pivot_and_its_reruns():
    here = walk.__code__.co_firstlineno
    note = str(aj.explain(walk, 0.4)).splitlines()[-1]
    assert f":{here + 3}: a comparison pivots on the draw at" in note
    assert f":{here + 2}; 8 reruns for 4 roots, picked by weight from 5" in note
