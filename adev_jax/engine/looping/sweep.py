"""Reverse mode through a loop whose lanes each make a known number of steps.

All lanes step together, so the cotangent of an array that they share is one sum for each step. No
mask can take a NaN out of that sum. So a lane only ever makes a step that counts in some lane: one
that has finished repeats its last, and one that never starts repeats the first of a neighbour.
Their cotangents are zero meanwhile.
"""

from collections.abc import Collection
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from adev_jax.core.arrays import where_lanes
from adev_jax.engine.looping import grid
from adev_jax.engine.looping.checkpoints import fold_backwards
from adev_jax.engine.looping.feeding import feeders, upstream
from adev_jax.engine.looping.loop import Key, Loop, Values, pick
from adev_jax.engine.summing.scaling import narrowed, widened


def sweep(
    loop: Loop, steps: Array, longest: Array, cotangents: Values, wanted: Collection[Key]
) -> Values:
    """The cotangents of some inputs of a loop, given those of its last carry.

    Args:
        loop: Its step takes all lanes at once, and its carry has every one.
        steps: How many steps each lane makes.
        longest: No fewer than any of those, and not batched.
        cotangents: Those that are missing are zero.
        wanted: The inputs.
    """
    moved = upstream(feeders(loop, loop.moved_by(wanted)), cotangents)
    consts, start = jax.tree.map(partial(grid.borrowed, live=steps > 0), (loop.consts, loop.carry))
    varied = pick(consts, wanted)

    def advance(t: Array, carry: Values) -> Values:
        return _where(t + 1 < steps, loop.step(consts | carry), carry)

    def visit(t: Array, carry: Values, result: tuple[Values, Values]) -> tuple[Values, Values]:
        (totals, later), live = result, t < steps
        step = lambda varied, state: pick(loop.step(consts | carry | varied | state), moved)
        pull_back = jax.vjp(step, varied, pick(carry, moved))[1]
        shares, earlier = pull_back(_where(live, later, _zeros(later)))
        # The mask also keeps XLA from scattering every step into one running sum.
        add = lambda total, x: total + where_lanes(grid.in_any(live, x), widened(x), 0)
        return jax.tree.map(add, totals, shares), _where(live, earlier, later)

    result = (
        _zeros(jax.tree.map(widened, varied)),
        _zeros(pick(start, moved)) | pick(cotangents, moved),
    )
    totals, first = fold_backwards(advance, visit, start, result, longest)
    return jax.tree.map(narrowed, totals, varied) | pick(first, wanted)


def _where(live: Array, xs: Values, ys: Values) -> Values:
    return jax.tree.map(partial(where_lanes, live), xs, ys)


def _zeros(values: Values) -> Values:
    return jax.tree.map(jnp.zeros_like, values)
