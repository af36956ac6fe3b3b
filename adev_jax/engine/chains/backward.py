"""The backward recursion of a chain: the likelihood of all its steps, given its first state.

Each factor has an axis for the steps, one for the states and one for the draws of a step. An axis
has length one where the factor does not vary.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.lanes import anywhere
from adev_jax.core.tangents import incidental
from adev_jax.engine.chains.chances import over_steps
from adev_jax.engine.chains.scaled import Scaled, from_linear, relative, times, total

_SPREAD = 10 * math.log(10)
"""If no move is this much less likely than another, plain numbers lose nothing that counts."""


class Steps(NamedTuple):
    """The factors of a chain, in the order of its steps."""

    of_states: Scaled
    of_both: Scaled
    of_draws: Scaled
    moves: Array
    """The next state, which is the number of states if it is out of range."""


def likelihood(steps: Steps, last: Scaled, length: int) -> Scaled:
    """For each first state, the sum over all paths of the product of the factors and `last`."""
    in_general = partial(_by_exponents, length=length)
    count, (each, states, draws) = len(last.mantissa), steps.moves.shape
    if length < 2 or each > 1 or states > 1 or draws > 2 * count:
        return in_general(steps, last)
    mantissa, exponent = incidental(steps.of_both)
    gaps = exponent.max((1, 2), keepdims=True) - exponent
    is_dense = ((mantissa != 0) & (gaps < _SPREAD)).all() & (steps.moves < count).all()
    # The branch that is not taken would still get room for what its derivative needs.
    by_products = partial(_by_products, length=length)
    return lax.cond(anywhere(~is_dense), jax.checkpoint(in_general), by_products, steps, last)


def _by_exponents(steps: Steps, last: Scaled, length: int) -> Scaled:
    """Each state has an exponent of its own, so one that is far behind can still catch up."""

    def step(later: Scaled, given: Steps) -> Any:
        padded = Scaled(jnp.append(later.mantissa, 1), jnp.append(later.exponent, jnp.nan))
        now = total(times(*given[:3], padded.at(given.moves)))
        counts = incidental(now.mantissa != 0) & jnp.isfinite(now.exponent)
        top = jnp.where(counts.any(), jnp.where(counts, now.exponent, -jnp.inf).max(), 0)
        now = now._replace(exponent=now.exponent - top)
        return Scaled(*(jnp.broadcast_to(x, last.mantissa.shape) for x in now)), top

    first, tops = over_steps(step, last, steps, length, reverse=True)
    return first._replace(exponent=first.exponent + tops.sum())


def _by_products(steps: Steps, last: Scaled, length: int) -> Scaled:
    """The scaled algorithm of Rabiner (1989), for a next state that is a function of the draws."""
    count, moves = len(last.mantissa), steps.moves[0, 0]
    rows = lambda x, part: x if len(x.mantissa) == 1 else x.at(part)
    of_moves = lambda x: x[:, moves] if x.shape[1] > 1 else x
    flat = Scaled(*(x.reshape(len(x), -1) for x in steps.of_both))
    chances, level = relative(flat)
    chances = chances.reshape(steps.of_both.mantissa.shape)
    chances = jnp.broadcast_to(chances, (len(chances), count, len(moves)))
    # What a state adds is counted with the draw that led to it.
    arriving = Scaled(*(of_moves(x[..., 0]) for x in rows(steps.of_states, slice(1, None))))
    own = steps.of_draws.at((slice(None), 0))
    weights, levels = relative(times(rows(own, slice(-1)), arriving))
    end, end_level = relative(times(own.at(-1), last.at(moves)))

    def step(later: Array, given: Any) -> Any:
        now = given[1] * jnp.dot(given[0], later, precision="highest")
        size = incidental(now.max())
        size = jnp.where(size > 0, size, 1)
        return now / size, size

    later = of_moves(chances[1:] if len(chances) > 1 else chances)
    second, sizes = over_steps(step, end, (later, weights), length - 1, reverse=True)
    exponent = level.mean() * length + levels.mean() * (length - 1) + jnp.log(sizes).sum()
    first = from_linear(jnp.dot(chances[0], second, precision="highest"), exponent + end_level)
    return times(first, steps.of_states.at((0, slice(None), 0)))
