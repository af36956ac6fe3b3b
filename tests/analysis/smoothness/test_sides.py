"""A user's own piecewise functions pass if their sides meet, and only then."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.numpy import where

import adev_jax as aj
from tests.analysis.smoothness.helpers import each, is_refused, of_a_draw

shapes = pytest.mark.parametrize("shape", [(), (3,)], ids=["scalar", "vector"])
data = lambda x: (
    np.linspace(0.5, 1.5, x.size, dtype=np.float32).reshape(x.shape) + aj.uniform(x.shape)
)
wrap = lambda x: (x + np.pi) % (2 * np.pi) - np.pi


def huber(e, delta=1.0, gap=0.0):
    return where(jnp.abs(e) <= delta, 0.5 * e**2, delta * (jnp.abs(e) - 0.5 * delta) + gap)


def safe_norm(x):
    square = jnp.sum(x**2)
    return where(square > 0, jnp.sqrt(where(square > 0, square, 1.0)), 0.0)


def normalised(x):
    norm = jnp.linalg.norm(jnp.stack([x, 1 - x]))
    return x / where(norm == 0, 1.0, norm)


def share(x):
    total = jax.nn.relu(x).sum()
    return jax.nn.relu(x) / where(total > 0, total, 1.0)


def clipped_by_norm(x):
    norm = jnp.linalg.norm(jnp.ravel(x))
    return where(norm > 2.0, 2.0 * x / norm, x)


def branch(x, gap):
    return lax.cond(x.sum() > 1, lambda: x.sum() * x + gap, lambda: x)


def leaky(x):
    return where(x > 0, x, 0.1 * x)


@shapes
@each(
    leaky=leaky,
    elu=lambda x: where(x > 0, x, jnp.exp(x) - 1),
    huber=huber,
    huber_of_a_product=lambda x: huber(x * data(x) - jnp.sin(x) * x**2, 0.3),
    huber_with_a_moving_delta=lambda x: huber(x, jnp.exp(x.sum())),
    smooth_l1=lambda x: where(abs(x) < 0.11, 0.5 * x**2 / 0.11, abs(x) - 0.055),
    pinball=lambda x: where(x >= 0, 0.9 * x, (0.9 - 1) * x),
    check_function=lambda x: x * (0.9 - (x < 0)),
    masked_product=lambda x: x * (x > 0),
    masked_square=lambda x: (x > 1).astype(float) * (x - 1) ** 2,
    two_masks=lambda x: (x > 1) * x + (x <= 1) * x**2,
    mask_and_complement=lambda x: (m := (x > 1) * 1.0) * x + (1 - m) * x**2,
    heaviside=lambda x: x * jnp.heaviside(x, 0.5),
    call_option=lambda x: where(100 * jnp.exp(x) > 105, 100 * jnp.exp(x) - 105, 0),
    tax=lambda x: where(x < 5e5, 0.1 * x, 5e4 + 0.3 * (x - 5e5)),
    product=lambda x: leaky(x * data(x)),
    product_twice=lambda x: where(x * (y := data(x)) > 0, x * y, 0),
    larger=lambda x: where(x > x**2, x, x**2),
    element_twice=lambda x: where(x.ravel()[0] > 0, x.ravel()[0], 0),
    sum_twice=lambda x: where(x.sum() > 0, x.sum(), 0),
    clip=lambda x: where(x < -1, -1, where(x > 1, 1, x)),
    bump=lambda x: where((x > -1) & (x < 1), 1 - x**2, 0),
    kernel=lambda x: where(x**2 < 1, (1 - x**2) ** 2, 0),
    with_a_data_mask=lambda x: where((x > 0) & (data(x) > 1), x, 0),
    inside_a_function=lambda x: where(x > 0, jnp.tanh(x * data(x)), 0),
    softplus=lambda x: where(x > 20, x, jnp.log1p(jnp.exp(where(x > 20, 0, x)))),
    sigmoid=lambda x: where(x > 0, 1 / (1 + jnp.exp(-x)), jnp.exp(x) / (1 + jnp.exp(x))),
    symlog=lambda x: jnp.sign(x) * jnp.log1p(jnp.abs(x)),
    signed_root=lambda x: jnp.sign(x) * jnp.sqrt(jnp.abs(x)),
    drag=lambda x: jnp.sign(x) * x**2,
    soft_threshold=lambda x: jnp.sign(x) * jnp.maximum(abs(x) - jnp.exp(x.sum()), 0),
    prospect=lambda x: where(x > 0, abs(x) ** 0.88, -2.25 * abs(x) ** 0.88),
    sinc=lambda x: where(x == 0, 1.0, jnp.sin(x) / where(x == 0, 1.0, x)),
    series=lambda x: where(abs(x) < 1e-3, 1 - x**2 / 6, jnp.sin(x) / x),
    annuity=lambda x: where(x == 0, (t := data(x)), (1 - jnp.exp(-x * t)) / x),
    entropy=lambda x: where(x > 0, x * jnp.log(where(x > 0, x, 1.0)), 0.0),
    safe_root=lambda x: where(x > 0, jnp.sqrt(where(x > 0, x, 1.0)), 0.0),
    safe_norm=safe_norm,
    normalised=normalised,
    clipped_by_norm=clipped_by_norm,
    cond=lambda x: branch(x, 0.0),
    batched_cond=lambda x: jax.vmap(lambda x: branch(x, 0.0))(jnp.stack([x, -x])),
    select=lambda x: jnp.select([x < 0, x < 1], [0 * x, x**2], 1.0),
    batched_select=lambda x: jax.vmap(lambda x: jnp.select([x < 0, x < 1], [0, x], 1))(x.ravel()),
    piecewise=lambda x: jnp.piecewise(x, [x < 0, x > 1], [0.0, 1.0, lambda x: x**2]),
    wrapped_square=lambda x: wrap(x) ** 2,
    wrapped_sine=lambda x: jnp.sin(x % (2 * np.pi)),
    triangle_wave=lambda x: jnp.abs(x - jnp.round(x)),
    smooth_stairs=lambda x: jnp.floor(x) + (x - jnp.floor(x)) ** 2,
    heading=lambda x: jnp.cos(jnp.arctan2(x, x.sum() - 1)),
    never_crossed=lambda x: where(x**2 >= 0, x, 7) + (jax.nn.softplus(x) > 0) + (jnp.tanh(x) < 1),
    guarded_against_nan=lambda x: where(jnp.isfinite(y := jnp.log(1 + x**2)), y, 0),
    deep=lambda x: leaky(leaky(leaky(x) * x - 1) * data(x)) + huber(leaky(x)),
    symmetric_clip=lambda x: where(x > (c := jnp.exp(x.sum())), c, where(x < -c, -c, x)),
    shrinkage=lambda x: where(abs(x) > (c := data(x)), x - jnp.sign(x) * c, 0),
    cut_off=lambda x: where((r := jnp.exp(x)) < 2.5, r**-12 - 2.5**-12, 0),
    utility=lambda x: where(x == 1, jnp.log(c := data(x)), (c ** (1 - x) - 1) / (1 - x)),
    standardised=lambda x: where((s := jnp.append(x, 0).std()) > 0, x / s, 0),
    half_precision=lambda x: leaky(x.astype(jnp.bfloat16)),
)
def test_sides_that_meet(fn, shape):
    assert not is_refused(of_a_draw(fn, shape))


@shapes
@each(
    step=lambda x: x > 0,
    tiny_step=lambda x: 1e-12 * (x > 0),
    tiny_step_far_out=lambda x: 1e-5 * (x + 1000 > 0),
    shifted=lambda x: x * (x > 1),
    barely_shifted=lambda x: x * (x > 1e-7),
    huber=lambda x: huber(x, gap=0.5),
    huber_barely=lambda x: huber(x, gap=1e-5),
    huber_on_one_side=lambda x: where(abs(x) < 1, x**2, x),
    square_on_one_side=lambda x: where(x**2 < 1, x, 1),
    other_factor=lambda x: where(x * (x.sum() - 1) > 0, x, 0),
    other_element=lambda x: where((v := jnp.stack([x, x + 1]))[0] > 0, v[1], 0),
    other_axis=lambda x: where((v := jnp.append(x, 2 * x + 1))[:, None] > 0, v[None], 0),
    rolled=lambda x: where((v := jnp.append(x, x + 1)) > 0, jnp.roll(v, 1), 0),
    mask_rolled=lambda x: jnp.roll((v := jnp.append(x, x + 1)) > 0, 1) * v,
    masked_mean=lambda x: (1 + (x * (x > 0)).sum()) / (1 + (x > 0).sum()),
    mask_used_again=lambda x: (m := x > 0) * x + m,
    two_tests_at_once=lambda x: where((x > 0) & (x * (data(x) - 2) > 0), 1.0, 0.0),
    corner=lambda x: where((x > 0) & (x.sum() > 100), x, 0),
    one_end=lambda x: where((x > 0) & (x < 1), x, 0),
    by_data=lambda x: where(x > 0, data(x), 1.0),
    small_factor=lambda x: where(x > 0, jnp.tanh(1e-11 * data(x)), 0),
    in_the_limit=lambda x: where(x > 0, jnp.sin(x) / x, 0),
    symbolic_limit=lambda x: where(x > 0, x / (x * (1 + data(x))), 0),
    to_a_pole=lambda x: where(x > 0, jnp.log(x), 0),
    at_rest=lambda x: where(jax.nn.relu(x) == 0, 1.0, x),
    share=share,
    argmax=lambda x: (v := jnp.append(x, 0)) == v.max(),
    quotient=lambda x: x / jnp.abs(x),
    inverse_quotient=lambda x: jnp.abs(x) / x,
    scaled_quotient=lambda x: data(x) * (x - 1) / jnp.sqrt((x - 1) ** 2),
    safe_quotient=lambda x: x / where(x == 0, 1, jnp.abs(x)),
    quotient_of_relu=lambda x: jax.nn.relu(x) / x,
    bearing=lambda x: jnp.arctan(1 / x),
    friction=lambda x: jnp.sign(x) * (1 + x**2),
    cond=lambda x: branch(x, 1e-3),
    select=lambda x: jnp.select([x < 0, x < 1], [0 * x, x**2], 1.001),
    select_in_order=lambda x: jnp.select([x < 1, x < 0], [x, 0 * x], 0.0),
    piecewise=lambda x: jnp.piecewise(x, [x < 0, x > 1], [0.0, 2.0, lambda x: x**2]),
    piecewise_in_order=lambda x: jnp.piecewise(x, [x < 0, x < 1], [0.0, lambda x: 2 * x, 1.0]),
    wrapped=wrap,
    wrapped_off_period=lambda x: jnp.sin(x % 6.0),
    sawtooth=lambda x: (x - jnp.floor(x)) ** 2,
    truncated=lambda x: jnp.abs(jnp.fmod(x, 1.0) - 0.5),
    heading_on_a_line=lambda x: jnp.cos(jnp.arctan2(0.0, x)),
    half_heading=lambda x: jnp.sin(jnp.arctan2(x, -1.0) / 2),
    exp_of_an_edge=lambda x: jnp.exp(jax.scipy.stats.expon.logpdf(x)),
    floor_under_an_edge=lambda x: jnp.maximum(where(x > 0, -x, -jnp.inf), -5),
    moving_mask=lambda x: jax.nn.softmax(jnp.append(where(x > 0, x, -jnp.inf), 0))[0],
    hidden_nan=lambda x: where(jnp.isnan(y := jnp.log(x)), 0, jnp.exp(y) + 1),
    hidden_infinity=lambda x: where(jnp.isinf(y := jnp.log(jax.nn.relu(x))), 0, jnp.exp(y) + 1),
    hidden_zero_over_zero=lambda x: jnp.nan_to_num((r := jax.nn.relu(x)) / r.sum()),
    quantised=lambda x: x.astype(jnp.float8_e4m3fn).astype(float),
    applied=lambda x: jnp.ravel(x).at[0].apply(jnp.floor),
    reduced=lambda x: lax.reduce(x.ravel(), 0.0, lambda a, b: a + lax.floor(b), (0,)),
    solved=lambda x: jax.scipy.sparse.linalg.cg(lambda v: v * (1 + (x > 0)), jnp.ones(x.shape))[0],
)
def test_sides_that_do_not_meet(fn, shape):
    assert is_refused(of_a_draw(fn, shape))


def test_double_precision_sees_a_smaller_gap():
    with jax.enable_x64():
        assert not is_refused(of_a_draw(lambda x: huber(x, 0.3)))
        assert is_refused(of_a_draw(lambda x: huber(x, 0.3, 1e-9)))


def test_a_threshold_that_is_an_argument():
    loss = lambda gap: lambda theta, delta: huber(aj.normal_reparam(theta, 1.0), delta, gap)
    assert not is_refused(loss(0.0), 0.3, 1.5)
    assert is_refused(loss(0.1), 0.3, 1.5)
