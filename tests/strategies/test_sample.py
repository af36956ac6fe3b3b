"""What `sample` spends on a draw."""

import jax
import jax.numpy as jnp
from jax import lax

import adev_jax as aj
from tests.truth import KEY, assert_unbiased


def strategies(loss, *args):
    return [row[3] for row in aj.explain(loss, 0.3, *args)._rows[1:]]


def spreading(p, fidelity):
    """In each step a cell copies another with some chance, and does the opposite otherwise."""
    step = lambda x, _: (aj.sample(aj.Bernoulli(jnp.where(x[::-1], fidelity, 1 - fidelity))), None)
    return lax.scan(step, aj.sample(aj.Bernoulli(jnp.full(20, p))), length=3)[0].mean() ** 2


def test_no_rerun_for_a_draw_without_a_tangent():
    assert strategies(spreading, 0.9) == ["weak", "reinforce"]
    alive = lambda p: 0.5 + (p - 0.5) * 0.8**3
    mean = lambda p: alive(p) ** 2 + alive(p) * (1 - alive(p)) / 20
    assert_unbiased(spreading, 0.3, mean, 0.9, n=20_000)


def design(logit, steps):
    plan = aj.sample(aj.Bernoulli(logits=jnp.full(5, logit)))
    step = lambda x, _: (jnp.tanh(x + plan.sum() + aj.sample(aj.Normal(0.0, 1.0))), None)
    return lax.scan(step, 0.0, length=steps)[0]


def test_no_sum_ahead_of_a_long_noisy_simulation():
    assert strategies(design, 2) == ["enum", "reparam"]
    assert strategies(design, 1000) == ["weak", "reparam"]


def test_cheap_reruns_leave_room_for_a_chance_of_zero():
    def loss(t):
        heavy = jnp.tanh(t[0] * jnp.ones((99, 99))).mean()
        many = aj.sample(aj.Bernoulli(logits=jnp.full(40, heavy))).sum()
        return (1 + 0 * many**2) * 2.0 * aj.sample(aj.Bernoulli(t[1]))

    assert aj.grad_estimate(loss, num_samples=4)(jnp.zeros(2), KEY)[1] == 2


def test_another_argument_may_be_differentiated_at_a_chance_of_zero():
    value = aj.estimate(lambda t, p: t * aj.sample(aj.Bernoulli(jnp.full(10, p))).sum() ** 2)
    assert jax.grad(value, 2)(3.0, KEY, 0.0) == 30


def test_particles_at_a_rate_of_zero():
    """The first count to leave zero adds `log((e + 2) / 3)`, and each of three may."""
    bound = lambda rate: jax.nn.logsumexp(1.0 * aj.sample(aj.Poisson(jnp.full(3, rate))))
    slope = aj.grad_estimate(bound)(0.0, KEY)
    assert jnp.isclose(slope, 3 * jnp.log((jnp.e + 2) / 3))
