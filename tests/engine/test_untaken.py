"""What is not taken does not count, and what the mean does not depend on may jump."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import adev_jax as aj
from tests.truth import KEY, assert_mean, assert_unbiased, rows

_mean = lambda t: t**2 + 1
INCIDENTAL = dict(
    baseline=lambda t: aj.reinforce(aj.Normal(t, 1.0), baseline=jnp.round(t)) ** 2,
    proposal=lambda t: aj.importance(aj.Normal(t, 1.0), aj.Normal(jnp.floor(t), 1.5)) ** 2,
    offset=lambda t: aj.baseline(lambda: aj.normal_reinforce(t, 1.0) ** 2, jnp.ceil(t)),
    rate=lambda t: aj.exp(jnp.log(_mean(t)), rate=jnp.ceil(t) / 2),
    particles=lambda t: aj.smc(
        lambda *_: aj.Normal(jnp.round(t), 1.5),
        lambda _, state, x: (state, aj.Normal(t, 1.0).log_prob(x)),
        0.0,
        num_steps=1,
        num_particles=4,
        integrand=lambda xs: xs[0] ** 2,
    ),
)


@pytest.mark.parametrize("name", INCIDENTAL)
def test_an_incidental_value_may_jump(name):
    assert_unbiased(INCIDENTAL[name], 0.7, _mean)


def test_a_jump_that_also_reaches_the_loss_is_refused():
    loss = lambda t: (b := jnp.round(t)) + aj.reinforce(aj.Bernoulli(t), baseline=b)
    with pytest.raises(aj.SmoothnessError, match="round"):
        aj.check(loss, 0.3)


def test_forward_mode_skips_an_end_that_is_fixed():
    jvp = aj.jvp_estimate(lambda t: jnp.log(aj.weak(aj.Uniform(0.0, t))))
    assert_mean(rows(lambda key: jvp(2.0, 1.0, key)[1], 20_000), 0.5)


def test_a_cost_counts_once_without_jit():
    def loss(t):
        return lax.while_loop(lambda s: (aj.add_cost(t), s < 2)[1], lambda s: s + 1, 0 * t)

    with jax.disable_jit():
        np.testing.assert_allclose(aj.estimate(loss)(1.0, KEY), 5.0)
