"""Thresholds in and around control flow."""

import jax
import jax.numpy as jnp
from jax import lax

import adev_jax as aj
from tests.engine.thresholds.programs.parts import K, cdf, gap, z


def _walk(n, test, **options):
    """The sum over steps of `test(before, after)`."""
    step = lambda s, _: (new := s + z(), 1.0 * test(s, new))
    return lax.scan(step, 0.0, length=n, **options)[1].sum()


def _stopped(t):
    def step(clock, _):
        return jnp.where(clock < t, clock + gap(), clock), 1.0 * (clock < t)

    return lax.scan(step, gap(), length=12)[1].sum()


def _masked(t):
    def step(state, _):
        clock = state[0] + state[1] * gap()
        return (clock, clock < t), 1.0 * (clock < t)

    return lax.scan(step, (0.0, True), length=12)[1].sum()


def _arrivals(t):
    step = lambda s: (s[0] + gap(t[0]), s[1] + 1)
    return lax.while_loop(lambda s: s[0] < t[1], step, (0.0, -1.0))[1] ** 2


def _claims(t):
    step = lambda s: (aj.flip_reinforce(0.5), s[1] + gap())
    return 1.0 * (lax.while_loop(lambda s: s[0], step, (True, 0.0))[1] > t)


def _looks_back(t):
    step = lambda s: (aj.flip_reinforce(0.5), z(), s[2] + (s[1] > t) * (1 + (2 * s[1] > 2 * t)))
    return lax.while_loop(lambda s: s[0], step, (True, z(), 0.0))[2]


def _nested(t, x):
    return lax.cond(x > t[0], lambda: jnp.where(2 * x > 2 * t[1], 5.0, 2.0), lambda: 0.0)


def _drawn_before(t):
    noise = z(3)
    step = lambda i, s: (s[0] + noise[i], s[1] + (s[0] + noise[i] > t))
    return lax.fori_loop(0, 3, step, (0.0, 0.0))[1]


def _long_waits(t):
    """A queue in its steady state, in which a wait is over `t` with chance `exp(-t) / 2`."""
    step = lambda wait, _: (new := jnp.maximum(wait + gap(2.0) - gap(), 0), 1.0 * (new > t))
    return lax.scan(step, aj.flip_enum(0.5) * gap(), length=8)[1].mean()


def _running_low(t):
    day = lambda stock, _: (stock - jnp.minimum(stock, gap()), 1.0 * (stock < t))
    return lax.scan(day, 2.0, length=3)[1].sum()


_walked = lambda n: lambda t: cdf(-t / K[:n] ** 0.5).sum()
_two_levels = lambda t: 2 * cdf(-t[0]) + 3 * cdf(-t[1])
FLOW = dict(
    scan=(lambda t: _walk(6, lambda _, s: s > t), 0.4, _walked(6)),
    backwards=(lambda t: _walk(6, lambda _, s: s > t, reverse=True), 0.4, _walked(6)),
    carry=(lambda t: _walk(4, lambda s, _: s > t), 0.4, _walked(3)),
    a_step_later=(
        lambda t: _walk(4, lambda a, b: (a > t) + 2.0 * (b > t)),
        0.4,
        lambda t: _walked(3)(t) + 2 * _walked(4)(t),
    ),
    last_carry=(
        lambda t: 1.0 * (lax.fori_loop(0, 4, lambda _, s: s + z(), 0.0) > t),
        0.4,
        lambda t: cdf(-t / 2),
    ),
    running_maximum=(
        lambda t: 1.0 * (lax.fori_loop(0, 3, lambda _, m: jnp.maximum(m, z()), z()) < t),
        0.9,
        lambda t: cdf(t) ** 4,
    ),
    stacked=(
        lambda t: 1.0 * (lax.scan(lambda s, _: (s + z(),) * 2, 0.0, length=2)[1].mean() > t),
        0.4,
        lambda t: cdf(-t / 1.25**0.5),
    ),
    sliced=(
        lambda t: lax.scan(lambda s, x: (s + x, s + x > t), 0.0, z(3))[1].sum(),
        0.4,
        _walked(3),
    ),
    indexed=(_drawn_before, 0.4, _walked(3)),
    outer_pivot=(
        lambda t: (lambda x: lax.map(lambda k: k * (x < t * k), K[:3]).sum())(z()),
        0.4,
        lambda t: K[:3] @ cdf(t * K[:3]),
    ),
    queue=(_long_waits, 0.7, lambda t: jnp.exp(-t) / 2),
    lost_sales=(_running_low, 0.7, lambda t: (4 - t) * jnp.exp(t - 2)),
    stopped=(_stopped, 1.5, lambda t: t),
    masked=(_masked, 1.5, lambda t: t),
    while_loop=(_arrivals, [2.0, 0.8], lambda t: t.prod() + t.prod() ** 2),
    lanes=(
        lambda t: jax.vmap(_arrivals)(t * K[:2, None]).sum(),
        [1.0, 0.5],
        lambda t: 5 * t.prod() + 17 * t.prod() ** 2,
    ),
    while_in_scan=(
        lambda t: lax.map(lambda _: _arrivals(t), K[:2]).sum(),
        [2.0, 0.8],
        lambda t: 2 * (t.prod() + t.prod() ** 2),
    ),
    after_a_while=(_claims, 1.5, lambda t: jnp.exp(-t / 2)),
    carry_of_a_while=(_looks_back, 0.4, lambda t: 4 * cdf(-t)),
    in_a_branch=(
        lambda t: lax.cond(aj.flip_enum(t), lambda: 1.0 * (z() > t), lambda: 0.0),
        0.4,
        lambda t: t * cdf(-t),
    ),
    from_a_branch=(
        lambda t: 1.0 * (lax.cond(aj.flip_reinforce(0.3), z, gap) > t),
        0.4,
        lambda t: 0.3 * cdf(-t) + 0.7 * jnp.exp(-t),
    ),
    nested=(lambda t: _nested(t, z()), [-0.2, 0.5], _two_levels),
    nested_lanes=(lambda t: jax.vmap(_nested, (None, 0))(t, z(3)).mean(), [-0.2, 0.5], _two_levels),
    own_branch=(
        lambda t: 1.0 * (lax.cond((x := z()) > 0, lambda: 2 * x, lambda: x) > t),
        0.4,
        lambda t: cdf(-t / 2),
    ),
    estimator=(
        lambda t: (e := aj.expect(lambda: 1.0 * (z() > t))) * e,
        0.4,
        lambda t: cdf(-t) ** 2,
    ),
)
