"""The calling conventions, the options, the cache and the errors of the transforms."""

import gc
import weakref

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import adev_jax as aj
from tests.truth import KEY, assert_mean, assert_unbiased, rows


def coin(t):
    return jnp.where(aj.flip_reinforce(t), 0.0, -t / 2)


def coin_mean(t):
    return (t**2 - t) / 2


@pytest.mark.parametrize(
    "options",
    [
        {"num_samples": 5},
        {"num_samples": 40},
        {"num_samples": 7, "batch_size": 3},
        {"num_samples": 2, "batch_size": 1},
        {"num_samples": 5, "noise": "sobol"},
        {"num_samples": 8, "noise": "sobol", "batch_size": 4},
        {"num_samples": 3, "reduce_variance": False},
    ],
)
@pytest.mark.one_in(3)
def test_options_keep_the_estimate_unbiased(options):
    loss = lambda t: (3 + coin(t)) * aj.normal_reparam(t, 0.1) + aj.poisson_weak(t)
    assert_unbiased(loss, 0.3, lambda t: (3 + coin_mean(t)) * t + t, n=10_000, **options)


def test_pytrees_with_leaves_that_are_not_floats():
    theta = {"w": np.ones(2), "b": 2.0, "count": jnp.arange(2), "name": "layer", "f": jnp.sin}
    loss = lambda t: t["w"].sum() * t["b"] * t["count"][1] + len(t["name"])
    want = {"w": jnp.full(2, 2.0), "b": 2.0, "count": None, "name": None, "f": None}
    chex.assert_trees_all_close(aj.grad_estimate(loss)(theta, KEY), want)
    assert aj.jvp_estimate(loss)(theta, want, KEY) == (9, 12)


def test_floats_and_arrays_are_traced_and_the_rest_is_static():
    traces = []

    def loss(t, x, n, *, mode):
        traces.append(n)
        return t * x * jnp.ones(n).sum() * (1 if mode == "plus" else -1)

    for x in 1.0, 2.0:
        assert aj.grad_estimate(loss)(0.0, KEY, x, 3, mode="minus") == -3 * x
    assert aj.grad_estimate(loss)(0.0, KEY, 1.0, 4, mode="plus") == 4
    assert traces == [3, 4]


def test_the_cache_follows_a_bound_method_and_lets_a_program_die():
    class Model:
        traces = 0

        def loss(self, t):
            self.traces += 1
            return coin(t)

    model = Model()
    for _ in range(3):
        aj.grad_estimate(model.loss)(0.3, KEY)
    assert model.traces == 1
    loss = lambda t: coin(t)
    aj.grad_estimate(loss)(0.3, KEY)
    references = weakref.ref(model), weakref.ref(loss)
    del model, loss
    gc.collect()
    assert [reference() for reference in references] == [None, None]


def test_both_kinds_of_key_give_the_same_result():
    grad = aj.grad_estimate(lambda t: aj.normal_reparam(t, 1.0) ** 2)
    assert grad(0.3, jax.random.PRNGKey(5)) == grad(0.3, jax.random.key(5)) != grad(0.3, KEY)
    assert np.isfinite(grad(0.3, jax.random.key(5, impl="rbg")))


def test_inside_a_scan_with_a_closed_over_tracer():
    def step(t, key):
        return t - 0.25 * aj.grad_estimate(lambda s: s * t * aj.flip_enum(1.0))(1.0, key), None

    assert lax.scan(step, 1.0, jax.random.split(KEY, 2))[0] == 0.75**2


@pytest.mark.parametrize(
    "flip",
    [aj.flip_enum, aj.flip_reinforce, lambda p: aj.importance(aj.Bernoulli(p), aj.Bernoulli(0.9))],
)
@pytest.mark.one_in(2)
def test_aux_is_a_fair_run(flip):
    loss = lambda p: (lambda x: (1.0 * x, {"heads": x}))(flip(p))
    both = aj.value_and_grad_estimate(loss, has_aux=True, num_samples=10_001, batch_size=5000)
    (_, aux), _ = both(0.3, KEY)
    chex.assert_shape(aux["heads"], (10_001,))
    assert_mean(np.asarray(aux["heads"], float)[:, None], 0.3)
    assert aj.jvp_estimate(loss, has_aux=True)(0.3, 1.0, KEY)[2]["heads"].dtype == bool


def test_simulate_draws_from_the_true_distribution():
    def program(p):
        aj.add_cost(100.0)
        return aj.flip_enum(p), {"y": aj.importance(aj.Normal(p, 1.0), aj.Normal(5.0, 3.0))}

    assert_mean(rows(lambda key: aj.simulate(program)(0.3, key), 50_000), jnp.full(2, 0.3))


def test_simulate_is_differentiable_only_along_paths():
    assert jax.grad(aj.simulate(lambda t: aj.normal_reparam(t, 1.0)))(0.0, KEY) == 1
    with pytest.raises(aj.SmoothnessError, match="grad_estimate"):
        jax.grad(aj.simulate(lambda t: aj.normal_reinforce(t, 1.0)))(0.0, KEY)


def test_a_derivative_in_another_argument():
    mean = aj.estimate(lambda t, p: t * aj.flip_reinforce(p) * (p > 0.1))
    with pytest.raises(aj.SmoothnessError, match=r"args\[0\]"):
        jax.grad(mean, 2)(2.0, KEY, 0.3)
    mean = aj.estimate(lambda t, p: t * aj.flip_reinforce(p))
    assert_mean(rows(lambda key: jax.grad(mean, 2)(2.0, key, 0.3), 20_000), 2.0)


def test_jacobians_of_a_vector():
    mean = aj.estimate(lambda p: jnp.cumsum(p * aj.flip_reinforce(p)))
    p = jnp.array([0.3, 0.6])
    for jacobian in jax.jacfwd, jax.jacrev:
        samples = rows(lambda key, jacobian=jacobian: jacobian(mean)(p, key), 20_000)
        assert_mean(samples, jnp.tril(jnp.stack([2 * p, 2 * p])))


def test_the_papers_estimator_credits_a_constant():
    grad = aj.grad_estimate(lambda p: 10.0 + aj.flip_reinforce(p), reduce_variance=False)
    assert set(rows(lambda key: grad(0.5, key), 50).ravel()) == {22, -20}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: aj.grad_estimate(coin)(KEY, 0.3), "swapped"),
        (lambda: aj.grad_estimate(coin)(0.3, 0), "must be a key"),
        (lambda: aj.grad_estimate(coin)(0.3, jax.random.split(KEY)), "jax.vmap"),
        (lambda: aj.grad_estimate(coin)(1, KEY), "no floating-point leaf"),
        (lambda: aj.grad_estimate(coin)(jnp.full(2, 0.3), KEY), "scalar"),
        (lambda: aj.grad_estimate(lambda t: (t, t))(0.3, KEY), "has_aux"),
        (lambda: aj.grad_estimate(coin, has_aux=True)(0.3, KEY), "pair"),
        (lambda: aj.grad_estimate(lambda t: None)(0.3, KEY), "must return a loss"),
        (lambda: aj.grad_estimate(coin)(0.3, KEY, {1}), "hashable"),
        (lambda: aj.jvp_estimate(coin)(0.3, jnp.ones(2), KEY), "tangent"),
        (lambda: aj.grad_estimate(0.3), "must be a function"),
        (lambda: aj.grad_estimate(coin, num_samples=0), "at least 1"),
        (lambda: aj.grad_estimate(coin, samples=2), "no option"),
        (lambda: aj.grad_estimate(coin, noise="halton"), "sobol"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(aj.ParameterError, match=message):
        call()


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit, jax.grad])
def test_a_draw_outside_any_transform(wrap):
    with pytest.raises(aj.UnsupportedError, match=r"(?s)grad_estimate.*test_transforms\.py"):
        wrap(coin)(0.3)


def test_a_python_if_on_a_draw():
    with pytest.raises(aj.UnsupportedError, match=r"(?s)jnp\.where.*lax\.cond.*t if aj\.flip"):
        aj.grad_estimate(lambda t: t if aj.flip_reinforce(t) else 0.0)(0.3, KEY)


def test_a_transform_inside_a_program_is_refused():
    inner = aj.estimate(lambda t: aj.normal_reinforce(t, 1.0))
    with pytest.raises(aj.SmoothnessError, match="expect"):
        aj.grad_estimate(lambda t: inner(t, aj.random_key()) ** 2)(0.4, KEY)


def test_with_rank_promotion_turned_off():
    loss = lambda t: (t[:, 0] * aj.weak(aj.Categorical(logits=t))).sum()
    with jax.numpy_rank_promotion("raise"):
        chex.assert_tree_all_finite(aj.grad_estimate(loss)(jnp.zeros((2, 3)), KEY))


def test_a_numpy_table_indexed_by_a_draw():
    with pytest.raises(aj.UnsupportedError, match=r"(?s)jnp\.asarray.*np\.ones"):
        aj.grad_estimate(lambda t: np.ones(3)[aj.enum(aj.Binomial(2, t))])(0.3, KEY)


def test_a_simulator_that_lacks_its_key_is_told_where_to_get_one():
    with pytest.raises(TypeError, match="random_key"):
        aj.grad_estimate(lambda p, key: 1.0 * jax.random.bernoulli(key, p))(0.5, KEY)
