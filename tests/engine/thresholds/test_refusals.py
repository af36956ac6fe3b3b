"""A jump without a pivot is refused with its reason, and its one remedy works."""

import jax
import jax.numpy as jnp
import pytest
from jax import lax

import adev_jax as aj
from tests.engine.thresholds.programs.laws import LEVELS
from tests.engine.thresholds.programs.parts import cdf, gap, z
from tests.truth import KEY, assert_unbiased

blurred = lambda x: aj.sample(aj.Normal(x, 0.1))
NOISE, SAMPLE = "`sample(Normal(theta, width))`", "Make that draw with `sample`"

NEED_NOISE = {
    "give discrete values": lambda t: aj.sample(aj.Poisson(3.0)) > t,
    "no draw lies behind it": lambda t: jnp.round(t) * z(),
    "`floor` makes its draws discrete": lambda t: jnp.floor(z()) > t,
    "`sin`, which cannot be inverted": lambda t: jnp.sin(z()) > t,
    "in two ways that cannot be merged": lambda t: (x := z()) + jnp.tanh(x) > t,
    "no known density along one coordinate": lambda t: aj.sample(aj.Dirichlet(jnp.ones(3)))[0] > t,
    "it is not known where it jumps": lambda t: jnp.linalg.qr(t + jnp.sin(z(2, 2)))[0].sum(),
    "`while_loop` lies between": lambda t: (
        lambda y: lax.while_loop(lambda n: n < y, lambda n: n + t, 0.0)
    )(gap()),
}
CASES = {why: (f, NOISE, lambda t, f=f: f(blurred(t))) for why, f in NEED_NOISE.items()} | {
    "names `reparam`": (lambda t: aj.normal_reparam(0.0, 1.0) > t, SAMPLE, lambda t: z() > t),
    "names `reinforce`": (lambda t: aj.normal_reinforce(0.0, 1.0) > t, SAMPLE, lambda t: z() > t),
    "a Beta whose parameters move": (
        lambda t: aj.boundary(aj.Beta(t, 1.0)) > t,
        SAMPLE,
        lambda t: aj.sample(aj.Beta(t, 1.0)) > t,
    ),
    "a sampler of `jax.random`": (
        lambda t: jax.grad(lambda x: x * jax.random.geometric(aj.random_key(), t))(1.0),
        SAMPLE,
        lambda t: aj.sample(aj.Geometric(t)),
    ),
    "comes from a key": (
        lambda t: jax.random.bits(aj.random_key()) / 2.0**32 > t,
        "`sample` or `uniform`",
        lambda t: aj.uniform() > t,
    ),
    "a factor that can be zero": (
        lambda t: aj.flip_enum(0.5) * z() > t,
        "mask the result",
        lambda t: aj.flip_enum(0.5) & (z() > t),
    ),
    "a factor that moves and can cross zero": (
        lambda t: (x := z() + t) * gap() > 2 * x,
        "Divide that factor out",
        lambda t: (z() + t > 0) == (gap() > 2),
    ),
    "a divisor that moves": (
        lambda t: (lambda x: gap() / x)(jnp.sin(z()) + t) > 1,
        "Multiply the comparison out",
        lambda t: (lambda x: (gap() > x) & (x > 0))(t + z()),
    ),
    "the same draws in another order": (
        lambda t: ((x := z(3)).sum() > t) & (x[::-1].sum() > t),
        "once",
        lambda t: ((x := z(3).sum()) > t) & (x > t),
    ),
    "both sides have a factor": (
        lambda t: aj.normal_reparam(t, 1.0) * (y := z()) > 0.5 * y,
        "Divide that factor out",
        lambda t: (aj.sample(aj.Normal(t, 1.0)) > 0.5) == (z() > 0),
    ),
    "in bfloat16": (lambda t: z().astype(jnp.bfloat16) > t, "in float32", lambda t: z() > t),
    "a test for NaN": (
        lambda t: jnp.nan_to_num(jnp.log(t + z())),
        "inside the domain",
        lambda t: jnp.log(jax.nn.softplus(t + z())),
    ),
    "a support that moves": (
        lambda t: aj.reinforce(aj.Uniform(0.0, t)) > 0.2,
        "`high * uniform()`",
        lambda t: t * aj.uniform() > 0.2,
    ),
}


@pytest.mark.parametrize("why", CASES)
def test_the_reason_and_the_remedy(why):
    loss, remedy, mended = CASES[why]
    with pytest.raises(aj.SmoothnessError, match=why) as refusal:
        aj.check(lambda t: 1.0 * loss(t), 0.4)
    assert __file__ in str(refusal.value)
    assert remedy in str(refusal.value).splitlines()[-1]
    aj.check(lambda t: 1.0 * mended(t), 0.4)


@pytest.mark.parametrize(
    "refused",
    [
        lambda loss: aj.check(loss, 0.4, strict=True),
        lambda loss: aj.witness(loss, 0.4),
        lambda loss: jax.grad(aj.simulate(loss))(0.4, KEY),
        lambda loss: jax.hessian(aj.estimate(lambda t: loss(t) + (aj.uniform() < t)))(0.4, KEY),
    ],
    ids=["strict", "witness", "simulate", "second order"],
)
def test_no_refusal_tells_a_user_of_sample_to_use_it(refused):
    with pytest.raises(aj.SmoothnessError) as refusal:
        refused(lambda t: 1.0 * (z() > t))
    assert "`sample`" not in str(refusal.value)


@pytest.mark.parametrize(
    ("loss", "why"),
    [
        (lambda t: 1.0 * (jnp.maximum(gap(), 50.0) > t + 50), "the mean jumps here"),
        (lambda t: 1.0 * (t * z() + aj.normal_reparam(0.0, 1.0) > t), "factor of its pivot"),
        (lambda t: 1.0 * (jnp.exp((z() + t) * gap()) > 1 + t), "that factor moves"),
        (lambda t: 1.0 * (t * gap() + aj.normal_reparam(0.0, 1.0) > 0), "factor of its pivot"),
        (lambda t: jnp.floor(1e7 * (1 - 2 * t) + z()), "in steps so fine"),
    ],
    ids=[
        "an atom",
        "a factor of zero",
        "a factor that crosses zero",
        "a factor at zero",
        "a fine lattice",
    ],
)
def test_a_threshold_that_loses_its_pivot_as_it_runs(loss, why):
    grad = aj.grad_estimate(loss)
    assert jnp.isfinite(grad(0.5, KEY))
    assert jnp.isnan(jax.jit(grad)(0.0, KEY))
    assert jnp.isnan(jax.grad(aj.estimate(loss))(0.0, KEY))
    with pytest.raises(aj.ParameterError, match=why):
        grad(0.0, KEY)


@pytest.mark.parametrize("cut", [lax.stop_gradient, lambda c: aj.add_cost(c, False) or 0.0])
def test_a_draw_is_not_held_if_its_tangent_and_its_score_would_part(cut):
    loss = lambda t: (t + (x := z()) > LEVELS).mean() + cut(3 * x) + 0.1 * t * z() + 1
    assert_unbiased(loss, 0.4, lambda t: cdf(t - LEVELS).mean() + 1)


@pytest.mark.parametrize(
    "loss",
    [
        lambda t, x, y: t + x + jnp.sin(x) > 0,
        lambda t, x, y: jnp.sin(t + x) > jnp.sin(aj.reparam(aj.Normal(x, 1.0)) ** 3),
        lambda t, x, y: (jnp.sin(t + x) > jnp.sin(y)) & (jnp.sin(t + y) > 0.3),
        lambda t, x, y: (jnp.sin(t + y) > 0.3) & (jnp.sin(t + x) > jnp.sin(y)),
    ],
    ids=["twice", "through a draw", "by a later test", "by an earlier test"],
)
def test_a_draw_is_not_held_if_a_test_reads_it_by_the_side(loss):
    with pytest.raises(aj.SmoothnessError):
        aj.check(lambda t: 1.0 * loss(t, z(), z()), 0.4)


def test_a_branch_that_is_not_taken_loses_no_pivot():
    def loss(t):
        wait = lambda: jnp.where(aj.flip_enum(0.5), gap(1.0), 1.0) / (4 + t)
        return lax.cond(aj.flip_enum(0.5), lambda: 1.0 * (wait() > 0.3), lambda: 0.0)

    slope = aj.jvp_estimate(loss)(0.5, 1.0, KEY)[1]
    assert jnp.allclose(slope, -0.3 * jnp.exp(-0.3 * 4.5) / 4, rtol=1e-4)
