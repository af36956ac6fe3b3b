"""Programs that lean on the inner workings of Flax, Equinox and Diffrax."""

import diffrax
import equinox as eqx
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import nnx

import adev_jax as aj
from tests.truth import KEY, assert_mean, assert_unbiased


def _fit(loss, theta, *args):
    return aj.minimize(loss, theta, KEY, optax.sgd(0.1), *args, steps=3, progress=False).theta


def test_only_the_params_of_an_nnx_model_are_trained():
    norm = nnx.BatchNorm(1, use_running_average=True, rngs=nnx.Rngs(0))
    fitted = _fit(lambda m: aj.normal_reparam(m(jnp.ones((2, 1))).mean(), 1.0), norm)
    assert fitted.mean[...] == 0 and fitted.var[...] == 1
    np.testing.assert_allclose(fitted.bias[...], -0.3, 1e-5)


def test_a_model_may_hold_keys():
    model = nnx.Sequential(nnx.Linear(1, 1, rngs=nnx.Rngs(0)), nnx.Dropout(0.5, rngs=nnx.Rngs(1)))
    model.eval()
    fitted = _fit(lambda m, key: m(jnp.ones(1))[0] + jax.random.normal(key), model, KEY)
    np.testing.assert_allclose(fitted.layers[0].bias[...], -0.3, 1e-5)


def test_tied_params_are_not_parted_in_silence():
    model = nnx.Linear(1, 1, rngs=nnx.Rngs(0))
    model.twin = model.bias
    loss = lambda m: (m.bias[...] + 3 * m.twin[...])[0]
    with pytest.warns(UserWarning, match="nnx.split"):
        _fit(loss, model)
    graph, state = nnx.split(model)
    fitted = nnx.merge(graph, _fit(lambda s: loss(nnx.merge(graph, s)), state))
    np.testing.assert_allclose(fitted.twin[...], -1.2, 1e-5)


def test_only_the_arrays_of_an_equinox_layer_are_trained():
    layers = [eqx.nn.Conv1d(1, 1, 2, key=KEY), eqx.nn.MaxPool1d(2), eqx.nn.Dropout(0.2, True)]
    model, loss = eqx.nn.Sequential(layers), lambda m: m(jnp.arange(6.0)[None]).sum()
    assert eqx.tree_equal(aj.grad_estimate(loss)(model, KEY), eqx.filter_grad(loss)(model))
    assert _fit(loss, model).layers[2].p == 0.2


class Cell(nn.Module):
    @nn.compact
    def __call__(self, total, _):
        total += aj.normal_reinforce(self.param("w", lambda key: 0.5), 1.0) + aj.uniform() - 0.5
        aj.add_cost(total)
        return total, None


@pytest.mark.parametrize("cell", [Cell, nn.remat(Cell)], ids=["plain", "remat"])
def test_draws_and_costs_in_a_linen_scan(cell):
    scan = nn.scan(cell, variable_broadcast="params", split_rngs={"params": False}, length=2)
    loss = lambda t: scan().apply({"params": {"w": t}}, 0.0, None)[0] ** 2
    assert_unbiased(loss, 0.5, lambda t: 4 * t**2 + 2 + 1 / 6 + 3 * t)


_pay = lambda w: aj.add_cost(w) or 1
PAYING = {
    "while": lambda w, i: jax.lax.while_loop(lambda n: n < 1, lambda n: _pay(w), 0),
    "cond": lambda w, i: jax.lax.cond(i >= 0, lambda: _pay(w), lambda: 1),
    "scan": lambda w, i: jax.lax.fori_loop(0, 1, lambda *_: _pay(w), 0),
    "jit": lambda w, i: jax.jit(_pay)(w),
}


@pytest.mark.parametrize("name", PAYING)
def test_a_cost_counts_once_in_each_step_of_a_linen_scan(name):
    class Paying(nn.Module):
        @nn.compact
        def __call__(self, i, _):
            return i + PAYING[name](self.param("w", lambda key: 0.5), i), None

    scan = nn.scan(Paying, variable_broadcast="params", split_rngs={"params": False}, length=2)
    loss = lambda t: 0.0 * scan().apply({"params": {"w": t}}, 0, None)[0]
    assert aj.value_and_grad_estimate(loss)(0.5, KEY) == (1, 2)


def test_a_check_that_returns_nan_is_a_jump():
    def loss(t):
        x = aj.normal_reparam(t, 1.0)
        return jnp.isnan(eqx.error_if(x, x * x > 1, "large", on_error="nan")) * 1.0

    with pytest.raises(aj.SmoothnessError):
        aj.grad_estimate(loss)(0.5, KEY)


def _solve(field, k, solver=None, **options):
    term, options = diffrax.ODETerm(field), {"max_steps": 16} | options
    return diffrax.diffeqsolve(term, solver or diffrax.Tsit5(), 0.0, 1.0, 0.1, 1.0, k, **options)


_decay = lambda t, y, k: -k * y
_TIMES = diffrax.SaveAt(ts=[0.25, 1.0])
SOLVES = {
    "last": lambda k: _solve(_decay, k).ys[0],
    "at times": lambda k: _solve(_decay, k, saveat=_TIMES).ys[1],
    "dense": lambda k: _solve(_decay, k / 0.75, saveat=diffrax.SaveAt(dense=True)).evaluate(0.75),
    "direct": lambda k: _solve(_decay, k, adjoint=diffrax.DirectAdjoint()).ys[0],
    "backwards": lambda k: _solve(_decay, k, adjoint=diffrax.BacksolveAdjoint()).ys[0],
    "Heun": lambda k: _solve(_decay, k / 100, diffrax.Heun()).ys[0] ** 100,
}


@pytest.mark.parametrize("name", SOLVES)
@pytest.mark.one_in(6)
def test_a_solve_after_a_pathwise_draw(name):
    loss = lambda t: SOLVES[name](aj.normal_reparam(t, 0.3))
    assert_unbiased(loss, 0.5, lambda t: jnp.exp(0.045 - t), n=4_000)


@pytest.mark.parametrize("adjoint", [diffrax.BacksolveAdjoint, diffrax.RecursiveCheckpointAdjoint])
@pytest.mark.one_in(2)
def test_a_threshold_in_a_vector_field_is_found(adjoint):
    field = lambda t, y, k: jnp.where(y > 0.7, -k, 0.0)
    loss = lambda t: _solve(
        field, aj.normal_reparam(t, 0.3), diffrax.Euler(), adjoint=adjoint()
    ).ys[0]
    with pytest.raises(aj.SmoothnessError, match=r"y > 0\.7"):
        aj.grad_estimate(loss)(0.5, KEY)


def _by_euler(**options):
    """Ten steps leave `(1 - k / 10) ** 10`, where `k` is Normal."""
    loss = lambda t: _solve(_decay, aj.sample(aj.Normal(t, 0.3)), diffrax.Euler(), **options).ys[0]
    nodes, weights = np.polynomial.hermite_e.hermegauss(8)
    return loss, lambda t: (1 - (t + 0.3 * nodes) / 10) ** 10 @ weights / weights.sum()


@pytest.mark.slow
def test_sample_does_not_rely_on_a_solve_backwards():
    loss, mean = _by_euler(adjoint=diffrax.BacksolveAdjoint())
    assert_unbiased(loss, 2.0, mean, n=40_000)


@pytest.mark.slow
def test_nor_on_one_in_an_inner_program():
    solve = lambda k: _solve(_decay, k, diffrax.Euler(), adjoint=diffrax.BacksolveAdjoint()).ys[0]
    loss = lambda t: aj.expect(solve, aj.sample(aj.Normal(t, 0.3)))
    assert_unbiased(loss, 2.0, _by_euler()[1], n=40_000)


@pytest.mark.slow
def test_sample_serves_forward_mode_through_a_solve():
    loss, mean = _by_euler()
    slopes = jax.vmap(lambda key: aj.jvp_estimate(loss)(0.5, 1.0, key)[1])
    assert_mean(slopes(jax.random.split(KEY, 20_000)), jax.grad(mean)(0.5))


def test_a_stop_in_a_vector_field_is_reported():
    field = lambda t, y, k: -jax.lax.stop_gradient(k) * y
    loss = lambda t: _solve(field, aj.sample(aj.Normal(t, 0.3)), diffrax.Euler()).ys[0]
    with pytest.warns(UserWarning, match="stop_gradient"):
        jax.eval_shape(aj.grad_estimate(loss), 0.5, KEY)


def test_a_refusal_in_a_package_names_both_lines():
    adaptive = diffrax.PIDController(rtol=1e-3, atol=1e-3)
    loss = lambda t: _solve(
        _decay, aj.normal_reparam(t, 0.3), diffrax.Heun(), stepsize_controller=adaptive
    ).ys[0]
    with pytest.raises(aj.SmoothnessError, match=r"(?s)diffrax/.*which is called.*test_neighbours"):
        aj.grad_estimate(loss)(0.5, KEY)


@pytest.mark.parametrize("way", ["sample", "assume_smooth"])
@pytest.mark.slow
def test_the_remedies_for_an_adaptive_solve(way):
    adaptive = diffrax.PIDController(rtol=1e-5, atol=1e-5)
    solve = lambda k: _solve(_decay, k, stepsize_controller=adaptive).ys[0]
    solve = aj.assume_smooth(solve) if way == "assume_smooth" else solve
    loss = lambda t: solve(aj.sample(aj.Normal(t, 0.3)))
    assert_unbiased(loss, 0.5, lambda t: jnp.exp(0.045 - t), n=10_000, num_samples=4)
