"""A faster recursion for a chain in which any state can follow any other.

This is the scaled algorithm of Rabiner (1989), in which all states share one exponent. One that
underflows is dropped. If no move is very unlikely, its paths can never catch up with the others.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from adev_jax.core.tangents import incidental
from adev_jax.engine.chains.backward import Steps
from adev_jax.engine.chains.chances import over_steps
from adev_jax.engine.chains.scaled import Scaled, from_linear, relative, times

_SPREAD = 10 * math.log(10)
"""How much less likely than another a move may be, in nats. Its square is far from underflow."""
_dot, _backwards = (
    partial(jnp.dot, precision="highest"),
    partial(over_steps, reverse=True, unroll=4),
)


def may_be_dense(steps: Steps, count: int, length: int) -> bool:
    """Whether the next state is a function of a few draws alone, as in a hidden Markov model."""
    each, states, draws = steps.moves.shape
    return length > 1 and each == states == 1 and draws <= 2 * count


def is_dense(steps: Steps, count: int) -> Array:
    """Whether any state can follow any other, with a chance that is not tiny."""
    mantissa, exponent = incidental(steps.of_both)
    gaps = exponent.max((1, 2), keepdims=True) - exponent
    return ((mantissa != 0) & (gaps < _SPREAD)).all() & (steps.moves < count).all()


def by_products(steps: Steps, last: Scaled, length: int) -> Scaled:
    """As `by_exponents`, for a dense chain."""
    count, moves = len(last.mantissa), steps.moves[0, 0]
    chances, level = relative(Scaled(*(x.reshape(len(x), -1) for x in steps.of_both)))
    chances = chances.reshape(steps.of_both.mantissa.shape)
    chances = jnp.broadcast_to(chances, (len(chances), count, len(moves)))
    is_last = _is_last(length)

    def after_a_draw(of_states: Array, of_the_last: Array) -> Array:
        """What a state adds is counted with the draw that led to it."""
        later = jnp.broadcast_to(jnp.roll(of_states[..., 0], -1, 0), (len(of_states), count))
        return jnp.where(is_last[:, None], of_the_last[moves], later[:, moves])

    arriving = Scaled(*map(after_a_draw, steps.of_states, last))
    weights, levels = relative(times(steps.of_draws.at((slice(None), 0)), arriving))
    second, sizes = _recursion(jnp.roll(chances, -1, 0)[:, moves], weights)
    exponent = level.mean() * length + (levels + jnp.log(sizes)).sum()
    first = from_linear(_dot(chances[0], second), exponent)
    return times(first, steps.of_states.at((0, slice(None), 0)))


def _sweep(chances: Array, weights: Array) -> tuple[Array, tuple[Array, Array]]:
    """The first message; then the scale of each step, and the message that it is given."""

    def step(later: Array, given: Any) -> Any:
        chances, weights, is_last = given
        now = weights * jnp.where(is_last, 1, _dot(chances, later))
        size = incidental(now.max())
        size = jnp.where(size > 0, size, 1)
        return now / size, (size, later)

    n = len(weights)
    return _backwards(step, jnp.zeros_like(weights[0]), (chances, weights, _is_last(n)), n)


def _is_last(length: int) -> Array:
    return jnp.arange(length) == length - 1


@jax.custom_jvp
def _recursion(chances: Array, weights: Array) -> tuple[Array, Array]:
    first, (sizes, _) = _sweep(chances, weights)
    return first, sizes


@_recursion.defjvp
def _(primals: Any, tangents: Any) -> Any:
    """JAX's own derivative, but with one product over all steps for that of the chances."""
    (chances, weights), (d_chances, d_weights), n = primals, tangents, len(primals[1])
    first, (sizes, laters) = _sweep(chances, weights)
    moved = lambda x: _dot(laters, x[0].T) if len(x) == 1 else jax.vmap(_dot)(x, laters)
    pushes = d_weights * jnp.where(_is_last(n)[:, None], 1, moved(chances))
    pushes += weights * moved(d_chances)

    def step(later: Array, given: Any) -> Any:
        chances, weights, push, size = given
        return (push + weights * _dot(chances, later)) / size, None

    slope, _ = _backwards(step, jnp.zeros_like(first), (chances, weights, pushes, sizes), n)
    return (first, sizes), (slope, jnp.zeros_like(sizes))
