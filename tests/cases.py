"""One scalar draw for each strategy, with its first two moments in closed form."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

import adev_jax as aj


class Case(NamedTuple):
    """`draw(t)` has mean `t` and the second moment `square(t)`, for `t` in (0, 1)."""

    draw: Any
    square: Any
    branches: bool = False


@aj.primitive
def own_flip(key, p):
    return jax.random.bernoulli(key, p)


@own_flip.defjvp
def _(key, primals, tangents, k):
    (p,), (dp,) = primals, tangents
    heads = jax.random.bernoulli(key, p)
    loss, dloss = k(heads)
    return loss, dloss + loss * jnp.where(heads, dp / p, -dp / (1 - p))


def _flip(strategy, branches=False):
    return Case(lambda t: 1.0 * strategy(aj.Bernoulli(t)), lambda t: t, branches)


def _normal(draw):
    return Case(draw, lambda t: t**2 + 0.25)


def _mixture(t):
    return aj.Mixture(jnp.array([0.5, 0.5]), aj.Normal(t + jnp.array([-0.3, 0.3]), 0.4))


def _by_rejection(t):
    target, proposal = aj.Normal(t, 0.5), aj.Normal(t / 2, 1.0)
    return aj.reparam_reject(aj.Normal(0.0, 1.0), lambda e: t / 2 + e, target, proposal, 2.5)


CASES = {
    "reparam": _normal(lambda t: aj.normal_reparam(t, 0.5)),
    "implicit": _normal(lambda t: aj.implicit(_mixture(t))),
    "reparam_reject": _normal(_by_rejection),
    "reinforce": _flip(aj.reinforce),
    "enum": _flip(aj.enum, branches=True),
    "leave_one_out": _flip(lambda d: aj.leave_one_out(3, d)),
    "importance": _flip(lambda d: aj.importance(d, aj.Bernoulli(0.6))),
    "weak": _flip(aj.weak, branches=True),
    "disarm": _flip(aj.disarm, branches=True),
    "sample": _flip(aj.sample),
    "primitive": Case(lambda t: 1.0 * own_flip(t), lambda t: t),
}
