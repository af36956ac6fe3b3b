"""Each step of the prover keeps its invariant: no case is dropped for being unlikely."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.nn import relu
from jax.numpy import exp, where

import adev_jax as aj
from tests.analysis.smoothness.helpers import each, is_refused

DATA = np.array([0.0, 1.0, -2.0], np.float32)


def of_two_draws(fn):
    return lambda t: jnp.sum(fn(aj.normal_reparam(t, 1.0), aj.normal_reparam(t, 1.0))) * 1.0


def a_factor_that_starts_to_move(x, y):
    step = lambda k, _: (k + y, where(x * k > k, x - 1, 0))
    return lax.scan(step, 1.0, length=3)[1]


def hidden_by_a_closed_end(x, _):
    floor = jnp.abs(DATA * aj.uniform())
    return (x > floor) * (1.0 * (x > 0) - (floor > 0))


def a_quotient_made_earlier(x, _):
    inverse = 1 / x
    return where((u := 2 * x) > 0, u * inverse, 0)


@each(
    common=lambda x, y: where(x * y > y, x - 1, 0),
    two_common=lambda x, y: where(x * y * y > x * y, y - 1, 0),
    inside_abs=lambda x, y: where(abs(x * y - y) > 0, jnp.sign(x * y - y) * (x - 1), 0),
    sign=lambda x, y: jnp.sign(x * y - y) * (x - 1),
    resting_square=lambda x, y: where(x * (r := relu(y) ** 2) > r, x - 1, 0),
    resting=lambda x, y: where(x * (r := relu(y)) > r, x - 1, 0),
    vanishing_together=lambda x, y: where(x * y > jnp.sin(y), x - jnp.sin(y) / y, 0),
    resting_together=lambda x, y: where(x * (r := relu(y)) < jnp.sin(r), x - jnp.sin(r) / r, 0),
    clipped=lambda x, y: where(x * (k := jnp.clip(y, 0, 0.5)) <= y, x - y / k, 0),
    later=a_factor_that_starts_to_move,
)
def test_a_factor_that_can_vanish_is_part_of_the_boundary(fn):
    assert is_refused(of_two_draws(fn))


@each(
    kept=lambda x, y: where(x * y > y, (x - 1) * y, 0),
    positive=lambda x, y: where(x * exp(y) > exp(y), x - 1, 0),
    square=lambda x, y: where(x * y**2 > y**2, x - 1, 0),
    data=lambda x, y: where(x * DATA > DATA, x - 1, 0),
    weights=lambda x, y: where(x * DATA > 0, x, 0),
    discrete=lambda x, y: where(x * (k := 1.0 * aj.flip_reinforce(0.5)) > k, x - 1, 0),
    constant_level=lambda x, y: where(x * y > 1, x * y - 1, 0),
    two_products=lambda x, y: where(x * y > exp(x) * jnp.sin(y), x * y, exp(x) * jnp.sin(y)),
    positive_divisor=lambda x, y: where(x / exp(y) > 1, x - exp(y), 0),
    squared_divisor=lambda x, y: where(x / y**2 > 1, x - y**2, 0),
    closed_end=lambda x, y: where(x > (c := abs(y)), c, where(x < -c, -c, x)),
)
def test_a_factor_that_does_no_harm(fn):
    assert not is_refused(of_two_draws(fn))


def test_an_argument_that_is_divided_by_is_taken_to_stay_off_zero():
    loss = lambda t, cap: where((x := aj.normal_reparam(t, 1.0)) / cap > 1, x - cap, 0)
    assert not is_refused(loss, 0.3, 2.0)


@each(
    test_of_a_quotient=lambda x, y: where(x / y > 1, x - y, 0),
    test_of_a_reciprocal=lambda x, y: where(1 / x > 1, x - 1, 0),
    reciprocal=lambda x, y: abs(x) * (1 / x),
    negative_power=lambda x, y: abs(x) * x**-1,
    inverse_root=lambda x, y: (x - y) * lax.rsqrt((x - y) ** 2),
    real_power=lambda x, y: x * (x**2) ** -0.5,
    negative_part=lambda x, y: jnp.minimum(x, 0) / x,
    guarded_reciprocal=lambda x, y: abs(x) * (1 / where(x == 0, 1, x)),
    made_earlier=a_quotient_made_earlier,
    side_of_a_pole=lambda x, y: where(x < 0, jnp.tanh(1 / x), 1),
    zero_times_a_pole=lambda x, y: where(x > 0, x * jax.scipy.special.digamma(x), 0),
    root_of_a_pole=lambda x, y: where(x > 0, x * jnp.sqrt(exp(y) / x**2), 0),
    zero_to_the_zero=lambda x, y: 0.0 ** relu(x),
    resting_base=lambda x, y: relu(y) ** relu(x),
    data_base=lambda x, y: abs(DATA) ** jnp.clip(x, 0, 1),
    limit_of_a_power=lambda x, y: where(x > 0, 0.0**x, 1),
)
def test_a_limit_is_not_taken_through_a_singular_step(fn):
    assert is_refused(of_two_draws(fn))


@each(
    closed_again=lambda x, y: abs(x) * (1 / x) * x,
    two_places=lambda x, y: abs(y + 5) * jnp.sin(x) / x,
    absolute_error=lambda x, y: abs(x - 1) / y,
    positive_base=lambda x, y: 0.9 ** relu(x) + exp(y) ** relu(x),
    power_of_a_kink=lambda x, y: relu(x) ** exp(y),
    exponential=lambda x, y: where(x > 0, (exp(x) - 1) / x, 1),
    cosine=lambda x, y: where(x == 0, 0.5, (1 - jnp.cos(x)) / x**2),
    guarded_divisor=lambda x, y: jnp.expm1(x) / where(x == 0, 1, x),
    ramp=lambda x, y: where(x > 1.001, 1, (x - 1) / 1e-3),
    far_out=lambda x, y: where(x > 5e5, 0.1 * x - 5e4, 0),
    bump=lambda x, y: where(x > 0, exp(-1 / x), 0),
)
def test_singular_steps_that_do_no_harm(fn):
    assert not is_refused(of_two_draws(fn))


@each(
    cancelled=lambda x, y: where(x > 0, (exp(x) - 1) / x, 0),
    cancelled_at_a_guard=lambda x, y: where(x > 1e-8, (exp(x) - 1) / x, 0),
    lost_digits=lambda x, y: where(x > 0, (1 - jnp.cos(x)) / x**2, 0),
    lost_in_a_product=lambda x, y: where(x > 0, y * (1 - jnp.cos(x)) / x**2, 0),
    second_order=lambda x, y: where(x > 0, (jnp.expm1(x * y) - x * y) / x**2, 0),
    small_units=lambda x, y: where(x > 0, jnp.sin(1e-9 * y), 1e-9 * y),
    small_slope=lambda x, y: where((1e-20 * x > 0) & (x < 5), 5 - x, 0),
    large_penalty=lambda x, y: where(x > 0, exp(y - 1e12 * DATA**2), exp(-1e12 * DATA**2)),
    small_guard=lambda x, y: where(abs(DATA) >= 1e-12, 0, x > 0) * where(x > 0, 1, 2),
    closed_end=hidden_by_a_closed_end,
    exp_that_reaches_zero=lambda x, y: exp(2 * jnp.log(relu(x))) > 0,
)
def test_what_is_small_is_not_taken_for_nothing(fn):
    assert is_refused(of_two_draws(fn))


def test_double_precision_tells_close_thresholds_apart():
    with jax.enable_x64():
        assert is_refused(of_two_draws(lambda x, y: 1.0 * (x > 1) - (x > 1 + 1e-7)))


@each(
    step=lambda v: v.at[0].apply(lambda x: 1.0 * (x > 0)),
    batched=lambda v: jax.vmap(lambda v: v.at[0].apply(jnp.sign))(jnp.stack([v, -v])),
    hidden_edge=lambda v: where(v > 0, 0, -jnp.inf).at[0].apply(exp)[0],
)
def test_a_jump_in_an_applied_function(fn):
    assert is_refused(of_two_draws(lambda x, y: fn(jnp.stack([x, y]))))
