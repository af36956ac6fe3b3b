"""The witness integrates to the loss and to its gradient."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import adev_jax as aj


def _in_a_branch(t):
    aj.add_cost(t)
    return lax.cond(aj.flip_enum(t), lambda: aj.normal_reinforce(t, 1.0) ** 2, lambda: t)


def _in_a_scan(t):
    return lax.scan(lambda x, _: (aj.normal_reparam(x + t, 1.0), None), 0.0, length=2)[0] ** 2


def _product(t):
    e = aj.expect(lambda: aj.normal_reparam(t, 1.0))
    return e * e + aj.minibatch(3, 2, lambda i: i * t)


PROGRAMS = {
    "coin": (lambda t: jnp.where(aj.flip_reinforce(t), 0.0, -t / 2), lambda t: (t**2 - t) / 2, 0),
    "uniform": (lambda t: (t * aj.uniform()) ** 2, lambda t: t**2 / 3, 1),
    "geometric": (lambda t: t * aj.geometric_reinforce(t), lambda t: 1 - t, 1),
    "exponential": (lambda t: aj.reinforce(aj.Exponential(2 * t)), lambda t: 0.5 / t, 1),
    "branch": (_in_a_branch, lambda t: t + t * (t**2 + 1) + (1 - t) * t, 1),
    "scan": (_in_a_scan, lambda t: 4 * t**2 + 2, 2),
    "product": (_product, lambda t: t**2 + 3 * t, 2),
    "random_sum": (
        lambda t: aj.random_sum(aj.expect(aj.normal_reparam, t, 1.0), t**2),
        lambda t: t + t**2,
        1,
    ),
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_integrals(name):
    loss, mean, seeds = PROGRAMS[name]
    w, width = aj.witness(loss, 0.5), 1 / 64 if seeds < 2 else 1 / 4
    assert w.num_seeds == seeds
    axis = np.arange(-16, 24, width) + width / 2
    grid = (
        np.stack(np.meshgrid(*[axis] * seeds), -1).reshape(-1, seeds) if seeds else np.zeros((1, 0))
    )
    heights = np.asarray(jax.vmap(w, (None, 0))(0.7, grid), np.float64)
    np.testing.assert_allclose(
        heights.sum(1) * width**seeds, jax.value_and_grad(mean)(0.7), rtol=1e-3
    )
    compile(str(w), "witness", "exec")


def test_the_source():
    assert str(aj.witness(_in_a_branch, 0.5)).endswith(
        """
    cost += theta
    x1 = c[0]
    weight *= Bernoulli(probs=theta).prob(x1)
    if x1:
        x3 = s[0]
        weight *= Normal(loc=theta, scale=1.0).prob(x3)
        x2 = x3 ** 2
    else:
        x2 = theta
        weight *= normal_pdf(s[0])  # not read here
    return weight * (x2 + cost)"""
    )


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        (lambda t: aj.exp(t), "number of"),
        (lambda t: aj.gamma_implicit(t, 1.0), "takes a key"),
        (
            lambda t: lax.while_loop(lambda _: aj.flip_reinforce(t), lambda x: x + 1, 0.0),
            "while_loop",
        ),
    ],
)
def test_refusals(loss, message):
    with pytest.raises(aj.UnsupportedError, match=rf"(?s){message}.*test_witness\.py"):
        aj.witness(loss, 0.5)
