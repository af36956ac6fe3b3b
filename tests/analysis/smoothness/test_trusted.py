"""Trust in a library function reaches neither its derivative nor arguments it does not cover."""

import jax
import jax.numpy as jnp
import jax.scipy.special as special
import numpy as np
import optax
import pytest
from jax import lax, nn
from jax.numpy import linalg, where

import adev_jax as aj
from tests.analysis.smoothness.helpers import each, is_refused, of_a_draw

KNOTS, VALUES = np.arange(-1.0, 2), np.array([1.0, 0.0, 2.0])
total = lambda fn: lambda x: jnp.sum(fn(x))
table = lambda x: jax.scipy.ndimage.map_coordinates(VALUES, [x], 1)
modes = pytest.mark.parametrize(
    "derivative",
    [lambda f: jax.grad(total(f)), lambda f: lambda x: jax.jvp(f, (x,), (jnp.cos(x),))[1]],
    ids=["reverse", "forward"],
)


def guarded_norm(x):
    square = jnp.sum(x**2)
    return where(square > 0, jnp.sqrt(where(square > 0, square, 1.0)), 0.0)


@modes
@each(
    relu=nn.relu,
    leaky_relu=nn.leaky_relu,
    elu=lambda x: nn.elu(x, 2.0),
    abs=jnp.abs,
    maximum=lambda x: jnp.maximum(x, x**2),
    shifted_square=lambda x: jnp.maximum(x, 1) ** 2,
    clip=lambda x: jnp.clip(x, 0, 1),
    clamp=lambda x: lax.clamp(0.0, x, 1.0),
    max=jnp.max,
    sort=lambda x: jnp.sort(x) * VALUES,
    cummax=lax.cummax,
    root_of_a_square=lambda x: jnp.sqrt(x**2),
    norm_of_one_number=lambda x: linalg.norm(x[:1]),
    guarded_norm_of_one_number=lambda x: guarded_norm(x[0]),
    hypot_on_an_axis=lambda x: jnp.hypot(x, 0.0),
    hypot_of_a_kink=lambda x: jnp.hypot(x, nn.relu(x[0] - 1)),
    squareplus_at_zero=lambda x: nn.squareplus(x, 0.0),
    interp=lambda x: jnp.interp(x, KNOTS, VALUES),
    map_coordinates=table,
    uniform_cdf=jax.scipy.stats.uniform.cdf,
    truncated_cdf=lambda x: jax.scipy.stats.truncnorm.cdf(x, -1, 1),
    safe_norm=lambda x: optax.safe_norm(x, 1.0),
    safe_mean=lambda x: optax.safe_root_mean_squares(x, 1.0),
)
def test_the_derivative_of_a_kink_is_refused(fn, derivative):
    assert not is_refused(of_a_draw(fn, (3,)))
    assert is_refused(of_a_draw(derivative(fn), (3,)))


@modes
@each(
    huber=optax.huber_loss,
    own_huber=lambda x: where(abs(x) < 1, x**2 / 2, abs(x) - 0.5),
    squared_relu=lambda x: nn.relu(x) ** 2,
    squared_hinge=lambda x: jnp.maximum(1 - x, 0) ** 2,
    squared_excess=lambda x: (jnp.maximum(x, jnp.sin(x[0])) - jnp.sin(x[0])) ** 2,
    box_penalty=lambda x: (x - jnp.clip(x, -1, 1)) ** 2,
    drag=lambda x: x * abs(x),
    cube=lambda x: abs(x) ** 3,
    real_power=lambda x: abs(x) ** 1.5,
    elu=nn.elu,
    celu=lambda x: nn.celu(x, 2.0),
    gelu=lambda x: nn.gelu(x) + nn.gelu(x, approximate=False),
    soft_sign=nn.soft_sign,
    softplus=lambda x: nn.softplus(x) + nn.log_sigmoid(x) + nn.mish(x) + nn.squareplus(x),
    sigmoid=lambda x: nn.sigmoid(x) + nn.silu(x),
    logaddexp=lambda x: jnp.logaddexp(x, x**2),
    logsumexp=lambda x: nn.logsumexp(x) + nn.logsumexp(x, b=jnp.exp(x)),
    softmax=lambda x: nn.softmax(x) * nn.log_softmax(x),
    cross_entropy=lambda x: optax.sigmoid_binary_cross_entropy(x, 0.3) + optax.log_cosh(x),
    norm=linalg.norm,
    guarded_norm=guarded_norm,
    squared_norm_of_one_number=lambda x: linalg.norm(x[:1]) ** 2,
    hypot=lambda x: jnp.hypot(x[0], x[1]) + jnp.hypot(x, 1.0),
    standardize=nn.standardize,
    xlogy=lambda x: special.xlogy(x, nn.sigmoid(x)) + special.entr(nn.softmax(x)),
    guarded_xlogy=lambda x: where(x == 0, 0, x * jnp.log(where(x == 0, 1, nn.sigmoid(x)))),
    guarded_entropy=lambda x: where((p := nn.softmax(x)) > 0, p * jnp.log(where(p > 0, p, 1)), 0),
    rel_entr=lambda x: special.rel_entr(nn.softmax(x), nn.softmax(-x)),
    normal=lambda x: special.ndtr(x) + special.log_ndtr(x) + special.ndtri(nn.sigmoid(x)),
    gamma=lambda x: special.betaln(jnp.exp(x), 2.0) + special.gamma(jnp.exp(x)) + jnp.sinc(x),
    matrices=lambda x: linalg.slogdet(m := jnp.outer(x, x) + np.eye(3))[1] + linalg.solve(m, x),
    least_squares=lambda x: linalg.pinv(m := jnp.vander(x, 2)) @ x + linalg.lstsq(m, x)[0],
)
def test_a_continuous_derivative_passes(fn, derivative):
    assert not is_refused(of_a_draw(derivative(fn), (3,)))


@each(huber=optax.huber_loss, squared_relu=lambda x: nn.relu(x) ** 2, elu=nn.elu)
def test_a_second_derivative_that_jumps_is_refused(fn):
    assert is_refused(of_a_draw(jax.grad(jax.grad(fn))))


hessian = lambda fn: jax.eval_shape(jax.hessian(aj.estimate(of_a_draw(fn))), 0.3, jax.random.key(0))


@each(
    map_coordinates=table,
    uniform_cdf=jax.scipy.stats.uniform.cdf,
    safe_norm=lambda x: optax.safe_norm(x[None], 1.0),
    hypot_on_an_axis=lambda x: jnp.hypot(x, 0.0),
)
def test_a_hessian_through_a_trusted_kink_is_refused(fn):
    with pytest.raises(aj.SmoothnessError):
        hessian(fn)


@each(celu=nn.celu, box_penalty=lambda x: (x - jnp.clip(x, -1, 1)) ** 2)
def test_a_hessian_through_kinks_that_cancel_passes(fn):
    hessian(fn)


def with_a_rule(f):
    g = jax.custom_jvp(f)
    g.defjvp(lambda xs, ts: jax.jvp(f, xs, ts))
    return g


def with_a_backward_rule(f):
    g = jax.custom_vjp(f)
    g.defvjp(lambda x: (f(x), x), lambda x, t: jax.vjp(f, x)[1](t))
    return g


def in_a_scan(f):
    return lambda x: lax.scan(lambda s, _: (s + f(x), None), 0.0, length=2)[0]


@each(
    jit_inside=lambda f: jax.grad(jax.jit(f)),
    jit_outside=lambda f: jax.jit(jax.grad(f)),
    inlined=lambda f: jax.grad(jax.jit(f, inline=True)),
    jacfwd=jax.jacfwd,
    jacrev=jax.jacrev,
    linearize=lambda f: lambda x: jax.linearize(f, x)[1](1.0),
    transposed=lambda f: lambda x: jax.linear_transpose(jax.linearize(f, x)[1], x)(1.0),
    vmap=lambda f: lambda x: jax.vmap(jax.grad(f))(jnp.stack([x, -x])),
    checkpoint=lambda f: jax.grad(jax.checkpoint(f)),
    scan=lambda f: jax.grad(in_a_scan(f)),
    nested_scans=lambda f: in_a_scan(jax.grad(in_a_scan(in_a_scan(f)))),
    fori_loop=lambda f: jax.grad(lambda x: lax.fori_loop(0, 2, lambda _, s: s + f(x), 0.0)),
    map=lambda f: jax.grad(lambda x: lax.map(lambda w: w * f(x), jnp.ones(2)).sum()),
    cond=lambda f: jax.grad(lambda x: lax.cond(aj.uniform() > 0.5, f, jnp.sin, x)),
    custom_jvp=lambda f: jax.grad(with_a_rule(f)),
    custom_vjp=lambda f: jax.grad(with_a_backward_rule(f)),
)
def test_a_derivative_is_known_however_it_is_taken(fn):
    assert is_refused(of_a_draw(fn(table)))
    assert not is_refused(of_a_draw(fn(nn.softplus)))


def test_a_step_before_a_differentiated_loop_is_no_derivative():
    slope = jax.grad(in_a_scan(jnp.sin))
    program = lambda x: slope(in_a_scan(table)(table(x)))
    assert not is_refused(of_a_draw(program))


def test_the_derivative_of_a_layer_norm_passes():
    flax, eqx = pytest.importorskip("flax.linen"), pytest.importorskip("equinox")
    plain = flax.LayerNorm(use_bias=False, use_scale=False)
    for norm in (lambda x: plain.apply({}, x), eqx.nn.LayerNorm(3)):
        assert not is_refused(of_a_draw(jax.grad(total(norm)), (3,)))


def test_a_derivative_around_the_program_does_not_mark_it():
    estimate = aj.estimate(of_a_draw(table))
    assert np.isfinite(jax.grad(estimate)(0.3, jax.random.key(0)))


def test_the_derivative_of_a_truncated_density_is_as_smooth_as_its_base():
    dist = pytest.importorskip("numpyro.distributions")
    truncated = lambda base, m: dist.TruncatedDistribution(base(m, 1.0), low=0.0).log_prob(1.0)
    score = lambda base: of_a_draw(jax.grad(lambda m: truncated(base, m)))
    assert is_refused(score(dist.Laplace))
    assert not is_refused(score(dist.Normal))


@each(
    count_of_nonzeros=lambda x: optax.safe_norm(nn.relu(x), 0.5, ord=0),
    whole_geomspace=lambda x: jnp.geomspace(1.0, jnp.exp(x[0]), 3, dtype=int),
    complex_logaddexp=lambda x: jnp.logaddexp(1j * x, 1j * x).imag,
    complex_logsumexp=lambda x: nn.logsumexp(1j * x).imag,
    edge_of_rel_entr=lambda x: jnp.exp(-special.rel_entr(x, 0.5)),
    falling_knots=lambda x: jnp.interp(x, np.array([0.0, 2.0, 1.0, 3.0]), np.arange(4.0) ** 2),
    extrapolated_step=lambda x: jnp.interp(x, KNOTS.clip(0), VALUES, *["extrapolate"] * 2),
    knots_a_period_apart=lambda x: jnp.interp(x, KNOTS, VALUES, period=2.0),
)
def test_an_argument_that_is_not_covered_is_refused(fn):
    assert is_refused(of_a_draw(fn, (3,)))


@each(
    rel_entr=lambda x: special.rel_entr(x, 0.5),
    rel_entr_of_shares=lambda x: jnp.exp(-special.rel_entr(nn.softmax(x), 0.5)),
    periodic=lambda x: jnp.interp(x, KNOTS, KNOTS**2, period=2.0),
    values_at_a_step=lambda x: jnp.interp(0.5, KNOTS.clip(0), x),
)
def test_an_argument_that_is_covered_passes(fn):
    assert not is_refused(of_a_draw(fn, (3,)))


def in_a_loop(solver):
    step = lambda a, _: (nn.relu(a), solver(a))
    return lambda a: lax.scan(step, a, length=2)[1]


solvers = pytest.mark.parametrize(
    "solver",
    [linalg.pinv, lambda a: linalg.lstsq(a, VALUES)[0], lambda a: linalg.lstsq(a, VALUES)[2]],
    ids=["pinv", "lstsq", "rank"],
)


@solvers
@each(
    relu=lambda solver: lambda a: solver(nn.relu(a)),
    mask=lambda solver: lambda a: solver(a * (a > 0)),
    mixed=lambda solver: lambda a: solver(jnp.tanh(jnp.clip(a, -1, 1) @ np.ones((2, 2)) * a)),
    carried=in_a_loop,
)
def test_a_rank_that_may_change_is_refused(fn, solver):
    assert is_refused(of_a_draw(fn(solver), (3, 2)))


def test_a_ridge_keeps_its_rank():
    refused = lambda fn: is_refused(of_a_draw(lambda a: linalg.pinv(fn(nn.relu(a))), (3, 2)))
    assert not refused(lambda f: f.T @ f + jnp.eye(2))
    assert not refused(lambda f: 0.1 * jnp.eye(3) + f @ f.T)
    assert refused(lambda f: f.T @ f - jnp.eye(2))
    assert refused(lambda f: f.T @ f + np.diag([1.0, 0.0]))
    assert refused(lambda f: f.T @ -f + jnp.eye(2))


@solvers
@each(
    draw=lambda a: a,
    smooth=lambda a: jnp.tanh(a) + nn.softplus(a) + nn.softmax(a),
    fixed_kink=lambda a: a * nn.relu(aj.uniform((3, 2)) - 0.1),
    noisy_kink=lambda a: aj.normal_reparam(nn.relu(a), 1.0),
)
def test_a_constant_rank_passes(fn, solver):
    assert not is_refused(of_a_draw(lambda a: solver(fn(a)), (3, 2)))


def test_a_kink_bars_only_what_moves_it():
    fit = lambda t, data: linalg.lstsq(nn.relu(data) * t, nn.relu(t * VALUES))[0].sum()
    assert not is_refused(fit, 0.3, np.ones((3, 2)))
