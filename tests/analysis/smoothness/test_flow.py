"""Jumps are followed through control flow, estimators and every kind of input."""

import time

import jax
import jax.ad_checkpoint
import jax.numpy as jnp
import pytest
from jax import lax

import adev_jax as aj
from tests.analysis.smoothness.helpers import each, is_refused, of_a_draw

KEY = jax.random.key(0)
step = lambda x: jnp.where(x > 0, 1.0, 0.0)
ramp = lambda x: jnp.where(x > 0, x, 0.0)
draw = lambda x: aj.normal_reparam(x, 1.0)


def late_carry(f, t):
    """The parameter reaches `f` only in the third step."""
    shift = lambda c, _: ((t, c[0], c[1], f(c[2])), None)
    return lax.scan(shift, (0.0, 0.0, 0.0, 0.0), length=5)[0][3]


def cost(f, t):
    aj.add_cost(f(draw(t)))
    return t


@each(
    direct=lambda f, t: f(t),
    carry=lambda f, t: lax.fori_loop(0, 3, lambda _, x: f(draw(x)), t),
    late_carry=late_carry,
    stacked=lambda f, t: lax.map(f, t + jnp.arange(3.0)).sum(),
    nested_loops=lambda f, t: lax.fori_loop(0, 2, lambda _, x: late_carry(f, x), t),
    while_body=lambda f, t: lax.while_loop(
        lambda c: c[0] < 3, lambda c: (c[0] + 1, f(c[1])), (0, t)
    )[1],
    branch=lambda f, t: lax.cond(aj.flip_enum(0.5), f, jnp.sin, t),
    switch=lambda f, t: lax.switch(aj.sample(aj.Categorical(jnp.ones(2) / 2)), [jnp.sin, f], t),
    calls=lambda f, t: jax.jit(jax.checkpoint(lambda x: jax.jit(f)(draw(x))))(t),
    vmap=lambda f, t: jax.vmap(lambda x: f(draw(x)))(jnp.full(3, t)).sum(),
    cost=cost,
    cost_in_a_loop=lambda f, t: lax.fori_loop(0, 3, lambda _, x: cost(f, x), t),
    parameter=lambda f, t: aj.normal_reinforce(f(t), 1.0),
    probability=lambda f, t: 1.0 * aj.flip_enum(jax.nn.sigmoid(f(draw(t)))),
    expect=lambda f, t: aj.expect(lambda x: f(draw(x)), t),
    closed_over=lambda f, t: aj.expect(lambda: aj.expect(lambda: f(t))) * aj.exact(t),
    argument_of_expect=lambda f, t: aj.expect(draw, f(draw(t))),
    exp=lambda f, t: aj.exp(aj.expect(lambda: f(draw(t)))),
    random_sum=lambda f, t: aj.random_sum(aj.exact(t), aj.expect(lambda: f(draw(t)))),
    minibatch=lambda f, t: aj.minibatch(5, 2, lambda i: f(t + i)),
    baseline=lambda f, t: aj.baseline(lambda: f(draw(t)), 1.0),
    smc=lambda f, t: aj.smc(
        lambda i, s: aj.Normal(0.0, 1.0),
        lambda i, s, x: (x, f(x + t)),
        0.0,
        num_steps=2,
        num_particles=2,
    ),
    inside_a_branch=lambda f, t: lax.cond(aj.flip_enum(0.5), lambda: f(draw(t)), lambda: 0.0),
    inside_both_branches=lambda f, t: lax.switch(1 * aj.flip_enum(0.5), [f, f], draw(t)),
    behind_stop_gradient=lambda f, t: t * lax.stop_gradient(f(draw(t))),
    after_stop_gradient=lambda f, t: (t + 1) * f(lax.stop_gradient(t)),
    before_a_custom_jvp=lambda f, t: jax.nn.relu(f(t)),
    before_a_trusted_function=lambda f, t: jnp.sinc(f(t)),
    index=lambda f, t: jnp.arange(3.0).at[1].set(f(t)).sum(),
    implicit=lambda f, t: f(aj.gamma_implicit(t, 1.0) - 1),
)
def test_a_step_is_refused_and_a_ramp_passes(fn):
    assert is_refused(lambda t: fn(step, t))
    assert not is_refused(lambda t: fn(ramp, t))


@each(
    predicate=lambda t: lax.cond(t > 0, lambda: 1.0, lambda: 0.0),
    cost_in_a_branch=lambda t: lax.cond(t > 0, lambda: aj.add_cost(1.0), lambda: None) or t,
    cost_in_a_batched_branch=lambda t: (
        jax.vmap(lambda x: lax.cond(x > 0, lambda: aj.add_cost(1.0), lambda: None))(jnp.full(2, t))
        or t
    ),
    draws_in_branches=lambda t: lax.cond(t > 0, lambda: draw(0.0), lambda: 2 * draw(0.0)),
    stopping_time=lambda t: lax.while_loop(lambda x: x < 3, lambda x: draw(x + 1), t),
    trip_count=lambda t: lax.fori_loop(0, t.astype(int), lambda _, x: x + 1, 0.0),
    stale_test=lambda t: lax.fori_loop(0, 3, lambda _, c: (c[0] * c[1] + 1, c[0] > 0), (t, True))[
        0
    ],
    lookup=lambda t: jnp.arange(3.0)[jnp.argmax(draw(jnp.full(3, t)))],
    coin=lambda t: 1.0 * (jax.random.uniform(jax.random.key(0)) < t),
    straight_through=lambda t: t + lax.stop_gradient(jnp.round(t) - t),
    edge_in_a_distribution=lambda t: (
        1.0 * aj.enum(aj.Bernoulli(logits=jnp.where(t > 0, 0, -jnp.inf)))
    ),
    gradient_of_a_kink=lambda t: jax.grad(jax.nn.relu)(draw(t)),
)
def test_refused(fn):
    assert is_refused(fn)


@each(
    score=lambda t: step(aj.normal_reinforce(t, 1.0)),
    chosen_for_it=lambda t: step(aj.sample(aj.Normal(t, 1.0))),
    fixed_draw=lambda t: t * step(draw(0.0)),
    noise=lambda t: t * (aj.uniform() < 0.5),
    unused=lambda t: (step(t), t)[1],
    unused_carry=lambda t: lax.fori_loop(0, 3, lambda _, c: (draw(c[0]), step(c[0])), (t, 0.0))[0],
    unused_output=lambda t: lax.cond(aj.flip_enum(t), lambda: (t, step(t)), lambda: (t, t))[0],
    unused_row=lambda t: jnp.array([t, step(t)])[0],
    data_beside_a_parameter=lambda t: t * step(jnp.append(t, aj.uniform(2))[1:]).sum(),
    cut_by_a_score=lambda t: step(aj.normal_reinforce(draw(t), 1.0)),
    random_length=lambda t: lax.while_loop(lambda _: aj.flip_reinforce(t), draw, t),
    sorted_values=lambda t: jnp.sort(draw(jnp.full(3, t)))[1],
    assumed=lambda t: aj.assume_smooth(step)(draw(t)),
    assumed_around_a_loop=lambda t: aj.assume_smooth(late_carry)(step, t),
    edge=lambda t: jax.scipy.stats.expon.logpdf(draw(t)),
    root=lambda t: lax.custom_root(
        lambda x: x**3 - t,
        1.0,
        lambda f, x: lax.while_loop(lambda x: abs(f(x)) > 1e-5, lambda x: x - f(x) / 9, x),
        lambda g, y: y / g(1.0),
    ),
    conjugate_gradients=lambda t: jax.scipy.sparse.linalg.cg(lambda v: (1 + t**2) * v, jnp.ones(2))[
        0
    ][0],
    named=lambda t: jax.ad_checkpoint.checkpoint_name(t, "t"),
    printed=lambda t: jax.debug.print("{}", t > 0) or t,
)
def test_passes(fn):
    assert not is_refused(fn)


def test_assume_smooth_covers_its_function_alone():
    inner = jax.jit(step)
    assert is_refused(lambda t: aj.assume_smooth(jnp.sin)(step(t)))
    assert is_refused(lambda t: step(aj.assume_smooth(ramp)(t)))
    assert is_refused(lambda t: aj.assume_smooth(inner)(t) + inner(t))


def test_a_custom_derivative_is_taken_at_its_word():
    forward, backward = jax.custom_jvp(step), jax.custom_vjp(step)
    forward.defjvp(lambda x, dx: (step(*x), *dx))
    backward.defvjp(lambda x: (step(x), None), lambda _, g: (g,))
    for fn in forward, backward:
        assert not is_refused(of_a_draw(fn))
        assert is_refused(of_a_draw(lambda x, fn=fn: step(fn(x) - 0.5)))
        assert is_refused(of_a_draw(fn), strict=True)


def test_a_jump_may_reach_aux():
    assert not is_refused(lambda t: (draw(t), step(draw(t))), has_aux=True)
    assert is_refused(lambda t: (step(draw(t)), draw(t)), has_aux=True)


def test_only_what_is_differentiated_is_checked():
    loss = lambda t, data: t * step(draw(data))
    assert not is_refused(loss, 0.3, 0.5)
    with pytest.raises(aj.SmoothnessError):
        jax.grad(lambda data: aj.estimate(loss)(0.3, KEY, data))(0.5)
    with pytest.raises(aj.SmoothnessError):
        jax.grad(lambda data: aj.estimate(lambda t: loss(t, data))(0.3, KEY))(0.5)


def figure(which):
    """The three programs of the figure in the paper's Section 6."""

    def loss(theta):
        first, second = aj.normal_reinforce, aj.normal_reparam
        x = (second if which == 2 else first)(theta, 1.0)
        y = (first if which == 2 else second)(x, 1.0)
        return jnp.where((x if which == 1 else y) <= 3, 0.0, -theta / 2)

    return loss


def test_the_papers_figure():
    assert [is_refused(figure(i), strict=True) for i in (1, 2, 3)] == [False, False, True]
    assert not any(is_refused(figure(i)) for i in (1, 2, 3))


@each(
    relu=jax.nn.relu,
    abs=jnp.abs,
    ramp=ramp,
    stop=lax.stop_gradient,
    hypot=lambda x: jnp.hypot(x, x),
)
def test_strict_refuses_kinks(fn):
    assert is_refused(of_a_draw(fn), strict=True)
    assert not is_refused(lambda t: t * fn(aj.normal_reinforce(t, 1.0)), strict=True)


@each(
    softplus=jax.nn.softplus,
    log_sigmoid=jax.nn.log_sigmoid,
    softmax=jax.nn.softmax,
    log_softmax=jax.nn.log_softmax,
    logsumexp=jax.nn.logsumexp,
    logaddexp=lambda x: jnp.logaddexp(x, 0),
    gelu=jax.nn.gelu,
    normal=lambda x: aj.Normal(x, jnp.exp(x)).log_prob(x) + aj.Normal(0.0, 1.0).cdf(x),
    solve=lambda x: jnp.linalg.inv(jnp.diag(x)) @ jnp.linalg.solve(jnp.diag(x), x),
)
def test_strict_passes_smooth_functions(fn):
    assert not is_refused(of_a_draw(fn, (3,)), strict=True)


def test_the_error_names_the_jump_the_draw_and_the_remedy():
    def loss(theta):
        x = aj.normal_reparam(theta["mean"], 1.0)
        y = ramp(x) + theta["bias"]
        return lax.scan(lambda c, _: (jnp.floor(c), None), y, length=2)[0]

    with pytest.raises(aj.SmoothnessError) as error:
        aj.check(loss, {"mean": 0.3, "bias": 0.0})
    line = loss.__code__.co_firstlineno
    for part in f"test_flow.py:{line + 3}", "`floor`", f"test_flow.py:{line + 1}", "`sample`":
        assert part in str(error.value)


def test_the_error_names_the_parameter():
    with pytest.raises(aj.SmoothnessError, match=r"(?s)'cut'.*> 1.*no draw lies behind it"):
        aj.check(lambda t: t["a"] * (t["cut"] > 1), {"a": 1.0, "cut": 0.5})


@pytest.mark.parametrize(
    ("strategy", "gap", "refused"),
    [(aj.reparam, 0, False), (aj.reparam, 1, True), (aj.sample, 1, False)],
)
@pytest.mark.one_in(3)
def test_a_long_program_is_checked_quickly(strategy, gap, refused):
    def loss(theta):
        x = 0.0
        for _ in range(300):
            x = 0.9 * x + strategy(aj.Normal(theta, 1.0))
            x = jnp.where(x > 1, 1 + 0.5 * (x - 1) + gap, x)
        return x

    start = time.process_time()
    assert is_refused(loss) == refused
    assert time.process_time() - start < 20
