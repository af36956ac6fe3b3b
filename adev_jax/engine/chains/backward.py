"""The backward recursion of a chain: the likelihood of all its steps, given its first state.

Each factor has an axis for the steps, one for the states and one for the draws of a step. An axis
has length one where the factor does not vary.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from adev_jax.core.tangents import incidental
from adev_jax.engine.chains.chances import over_steps
from adev_jax.engine.chains.scaled import Scaled, times, total


class Steps(NamedTuple):
    """The factors of a chain, in the order of its steps."""

    of_states: Scaled
    of_both: Scaled
    of_draws: Scaled
    moves: Array
    """The next state, which is the number of states if it is out of range."""


def by_exponents(steps: Steps, last: Scaled, length: int) -> Scaled:
    """For each first state, the sum over all paths of the product of the factors and `last`.

    Each state has an exponent of its own, so one that is far behind can still catch up.
    """

    def step(later: Scaled, given: Steps) -> Any:
        padded = Scaled(jnp.append(later.mantissa, 1), jnp.append(later.exponent, jnp.nan))
        now = total(times(*given[:3], padded.at(given.moves)))
        counts = incidental(now.mantissa != 0) & jnp.isfinite(now.exponent)
        top = jnp.where(counts.any(), jnp.where(counts, now.exponent, -jnp.inf).max(), 0)
        now = now._replace(exponent=now.exponent - top)
        return Scaled(*(jnp.broadcast_to(x, last.mantissa.shape) for x in now)), top

    first, tops = over_steps(step, last, steps, length, reverse=True)
    return first._replace(exponent=first.exponent + tops.sum())
