"""`minimize`, and the optimizers and parameters that it serves."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import adev_jax as aj
from tests.truth import KEY


def _coin(theta):
    p = jax.nn.sigmoid(theta["logit"])
    return jnp.where(aj.flip_reinforce(p), 0.0, -p / 2)


def test_minimize_and_continue(capsys):
    start, optimizer = {"logit": -2.0, "label": "coin"}, optax.adam(0.03)
    whole = aj.minimize(_coin, start, KEY, optimizer, steps=300, num_samples=256)
    assert abs(whole.theta["logit"]) < 0.15 and whole.theta["label"] == "coin"
    assert "300/300" in capsys.readouterr().err
    result = start
    for steps in 100, 200:
        result = aj.minimize(
            _coin, result, KEY, optimizer, steps=steps, num_samples=256, progress=False
        )
    chex.assert_trees_all_close((result.losses, result.opt_state), (whole.losses, whole.opt_state))
    assert not capsys.readouterr().err


def test_minimize_stops_at_a_step_that_is_not_finite():
    with pytest.raises(aj.DivergenceError, match=r"(?s)Step 4 .*\[0, 1\]") as caught:
        aj.minimize(
            lambda p: -1.0 * aj.flip_enum(p), 0.2, KEY, optax.sgd(0.25), steps=50, progress=False
        )
    assert caught.value.step == 4 and caught.value.theta == pytest.approx(0.95)


def test_minimize_warns_of_an_integer_start():
    with pytest.warns(UserWarning, match=r"theta\[0\].*3\.0"):
        aj.minimize(sum, (3, 4.0), KEY, optax.sgd(0.1), steps=1, progress=False)


def _fit(loss, theta, optimizer, steps):
    return aj.minimize(loss, theta, KEY, optimizer, steps=steps, progress=False).theta


def test_an_optimizer_is_given_the_value():
    """Polyak's step lands on the root of a line."""
    assert _fit(lambda x: 2 * x + 1, 0.0, optax.polyak_sgd(), 1) == pytest.approx(-0.5)


def test_an_optimizer_that_only_claims_to_take_the_value():
    sharp = optax.contrib.sam(optax.sgd(0.1), optax.sgd(0.5))
    assert _fit(lambda x: 2 * x, 0.0, sharp, 2) == pytest.approx(-0.2)


def test_a_line_search_is_refused():
    with pytest.raises(aj.ParameterError, match="line search"):
        _fit(jnp.square, 1.0, optax.lbfgs(), 1)


def test_a_complex_parameter_descends():
    loss = lambda z: jnp.abs(z - (1 + 1j)) ** 2
    np.testing.assert_allclose(_fit(loss, jnp.array(0j), optax.sgd(0.5), 1), 1 + 1j, 1e-6)


def test_a_masked_logit_stays_masked():
    loss = lambda z: 1.0 * aj.enum(aj.Categorical(logits=z))
    fitted = _fit(loss, jnp.array([0.0, 0.0, -jnp.inf]), optax.adamw(0.1), 1)
    np.testing.assert_allclose(fitted, [0.1, -0.1, -np.inf], 1e-4)
