"""Thresholds on many draws, and boundaries that several thresholds share."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import adev_jax as aj
from tests.engine.thresholds.programs.parts import R2, K, V, cdf, gap, gumbel, pdf, z

second = lambda t: (p := jax.nn.softmax(t)) * ((p / (1 - p)).sum() - p / (1 - p))
COVARIANCE = jnp.array([[1.0, 0.6], [0.6, 2.0]])
ARRAYS = dict(
    count=(lambda p: 1.0 * (aj.uniform(6) < p).sum() ** 2, 0.3, lambda p: 6 * p + 30 * p**2),
    total=(lambda t: 1.0 * (z(4).sum() > t), 0.4, lambda t: cdf(-t / 2)),
    elements=(lambda t: 1.0 * ((x := z(2))[0] - x[1] > t), 0.4, lambda t: cdf(-t / R2)),
    dot=(lambda t: 1.0 * (t @ z(3) > 1), [0.8, -1.0, 0.0], lambda t: cdf(-1 / jnp.linalg.norm(t))),
    zero_factor=(
        lambda t: 1.0 * (z() + t[0] * z() > t[1]),
        [0.0, 0.5],
        lambda t: cdf(-t[1] / jnp.hypot(1, t[0])),
    ),
    factor_that_crosses_zero=(lambda t: 1.0 * (aj.sample(aj.Normal(t, 1.0)) * gap() > 0), 0.4, cdf),
    divisor_that_crosses_zero=(
        lambda t: 1.0 * (1 / aj.sample(aj.Normal(t, 1.0)) > aj.uniform() / 1000),
        0.4,
        cdf,
    ),
    narrow=(lambda t: 1.0 * (z() + 1e-6 * z() > t), 0.4, lambda t: cdf(-t)),
    stacked_draws=(lambda t: 1.0 * jnp.array([z(), t + z()]).argmax(), 0.4, lambda t: cdf(t / R2)),
    second_price=(
        lambda t: jnp.where((v := jnp.sort(aj.uniform(3)))[-1] > t, jnp.maximum(v[-2], t), 0),
        0.3,
        lambda t: 0.5 + t**3 - 1.5 * t**4,
    ),
    closed_by_a_score=(
        lambda t: jnp.where(
            (x := aj.normal_reparam(t, 1.0)) * (y := aj.sample(aj.Normal(t, 1.0))) > y / 2,
            x - 0.5,
            0,
        ),
        0.5,
        lambda t: (
            (t - 0.5) * cdf(-t) + (2 * cdf(t) - 1) * ((t - 0.5) * cdf(t - 0.5) + pdf(t - 0.5))
        ),
    ),
    own_edges=(
        lambda t: V[jax.vmap(jnp.searchsorted)(K[:3, None] * t, z(3))].sum() + 9,
        [-0.3, 0.4],
        lambda t: (jnp.diff(cdf(K[:3, None] * t), prepend=0, append=1) @ V).sum() + 9,
    ),
    masked=(
        lambda t: 1.0 * (z() + aj.flip_enum(0.3) * z() > t),
        0.4,
        lambda t: 0.7 * cdf(-t) + 0.3 * cdf(-t / R2),
    ),
    path=(
        lambda t: 1.0 * (jnp.cumsum(z(3)) > t).sum(),
        0.4,
        lambda t: cdf(-t / K[:3] ** 0.5).sum(),
    ),
    product=(
        lambda t: 1.0 * (jnp.cumprod(jnp.exp(z(3)))[-1] > t),
        1.4,
        lambda t: cdf(-jnp.log(t) / 3**0.5),
    ),
    largest=(lambda t: 1.0 * (z(5).max() < t), 0.9, lambda t: cdf(t) ** 5),
    larger=(lambda t: 1.0 * (jnp.maximum(z(), 2 * z()) < t), 0.9, lambda t: cdf(t) * cdf(t / 2)),
    every_pair=(
        lambda t: (((x := z(2) + t)[:, None] > x) * V[:2]).sum(),
        [0.3, -0.2],
        lambda t: 1 - 3 * cdf((t[0] - t[1]) / R2),
    ),
    argmax=(
        lambda t: V[jnp.argmax(t + gumbel(3))],
        [0.2, 0.0, -0.3],
        lambda t: jax.nn.softmax(t) @ V,
    ),
    argmin_of_rows=(
        lambda t: V[jnp.argmin(-t - gumbel((4, 3)), 1)].sum(),
        [0.2, 0.0, -0.3],
        lambda t: 4 * jax.nn.softmax(t) @ V,
    ),
    outside_option=(
        lambda t: V[jnp.array([t + z(), 0.0, z()]).argmin()],
        0.3,
        lambda t: -2 * cdf(t) / 2 + _lowest(t) + 4 * (1 - cdf(t) / 2 - _lowest(t)),
    ),
    one_draw_for_all=(
        lambda t: V[jnp.argmax(t + jnp.arange(-1, 2) * z())],
        [0.0, 0.5, 0.1],
        lambda t: V @ jnp.diff(cdf(-jnp.diff(t)), prepend=0, append=1),
    ),
    top_k=(
        lambda t: V[lax.top_k(t + gumbel(3), 2)[1][1]],
        [0.9, 0.0, -0.6],
        lambda t: second(t) @ V,
    ),
    argsort=(lambda t: V[jnp.argsort(t + gumbel(3))[1]], [0.9, 0.0, -0.6], lambda t: second(t) @ V),
    looked_up=(
        lambda t: 1.0 * (z(2)[aj.enum(aj.Categorical(jnp.array([0.3, 0.7])))] > t),
        0.4,
        lambda t: cdf(-t),
    ),
    gathered=(lambda t: 1.0 * (z(3)[jnp.array([2, 0, 2])] > t).prod(), 0.4, lambda t: cdf(-t) ** 2),
    vector=(
        lambda t: 1.0 * (aj.sample(aj.MultivariateNormal(t[0] * V[:2], COVARIANCE)).sum() > t[1]),
        [0.3, 0.5],
        lambda t: cdf((-t[0] - t[1]) / 4.2**0.5),
    ),
)


def _lowest(t):
    """The chance that `t + z1` is below both zero and `z2`."""
    x, w = np.polynomial.legendre.leggauss(80)
    return 4 * (pdf(4 * (x - 1) - t) * cdf(4 * (1 - x))) @ w


def _by_its_sign(t):
    return 1.0 * ((x := z()) > jnp.where(x > 0, t[0], t[1]))


def _in_each_step(t):
    step = lambda s: (aj.flip_reinforce(0.5), s[1] + _by_its_sign(t))
    return lax.while_loop(lambda s: s[0], step, (True, 0.0))[1]


def _auction(t):
    mine, rival = t + z(), z(1)
    return 2.0 * jnp.append(rival, mine).argmax() - (mine > rival.max())


def _with_a_common_draw(t):
    x, y = z(2), z()
    return 3.0 * jnp.argmax(x + (y + t) * jnp.arange(2.0)) + (x[0] > x[1] + y + t)


def _summed_backwards(t):
    x = aj.sample(aj.Normal(jnp.full(3, t), 1.0))
    return 1.0 * (lax.scan(lambda s, x: (s + x, None), 0.0, x, reverse=True)[0] > 0) + (x.sum() > 0)


SHARED = dict(
    in_another_order=(_auction, 0.4, lambda t: cdf(t / R2)),
    with_a_common_draw=(_with_a_common_draw, 0.4, lambda t: 1 + 2 * cdf(t / 3**0.5)),
    summed_backwards=(_summed_backwards, 0.4, lambda t: 2 * cdf(3**0.5 * t)),
    equal_cases=(_by_its_sign, [0.5, 0.5], lambda t: cdf(-t[0])),
    equal_cases_in_a_loop=(_in_each_step, [0.5, 0.5], lambda t: 2 * cdf(-t[0])),
    both_sides=(
        lambda t: ((x := z()) > t) * 3.0 + (x <= t) * x,
        0.4,
        lambda t: 3 * cdf(-t) - pdf(t),
    ),
    two_forms=(
        lambda t: (1.0 + ((x := z()) > t)) * (2.0 + (jnp.exp(t - x) < 1)),
        0.4,
        lambda t: 2 + 4 * cdf(-t),
    ),
    equal_levels=(lambda t: (z() > t) @ V, [0.2, 0.2, 0.2], lambda t: cdf(-t) @ V),
    on_a_fixed_one=(lambda t: ((x := z()) > t) + 5.0 * (x > 0), 0.0, lambda t: cdf(-t) + 2.5),
    on_a_lattice=(lambda t: jnp.floor((x := gap()) / t) * (x > t), 0.7, lambda t: 1 / jnp.expm1(t)),
    either_order=(
        lambda t: (1.0 + ((x := z()) + t > (y := z()))) * (2.0 + (y - t < x)),
        0.4,
        lambda t: 2 + 4 * cdf(t / R2),
    ),
    rectified=(lambda t: 1.0 * (jax.nn.relu(z() - t) > 0), 0.4, lambda t: cdf(-t)),
    argmax_twice=(
        lambda t: V[jnp.argmax(u := t + gumbel(3))] * V[jnp.argmin(-u)],
        [0.2, 0.0, -0.3],
        lambda t: jax.nn.softmax(t) @ V**2,
    ),
)
