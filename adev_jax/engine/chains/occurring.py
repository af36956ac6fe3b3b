"""Finds the values in the range of a state that no path reaches, and puts others in their place.

The weight of such a value is zero and stays zero as the inputs move, so what is computed from it
does not count. But a step may not be finite there, or may never end.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import Any

import jax.numpy as jnp
from jax import Array

from adev_jax.analysis.chains.states import State
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Draw, Var
from adev_jax.core.tangents import incidental
from adev_jax.engine.chains.chances import chances, first_state, next_state, over_steps
from adev_jax.engine.chains.naming import Names
from adev_jax.engine.chains.tables import Table, lift
from adev_jax.engine.chains.tabulation import Tabulation

_NUDGE = 2**-7


def occurring(names: Names, given: Mapping[Var, Any]) -> dict[int, Table]:
    """By the id of a state, the number to use in the place of each of its own."""
    sources, found = names.model.sources, dict[int, Table]()
    fixed = {var: incidental(jnp.asarray(x)) if is_inexact(var) else x for var, x in given.items()}
    nearby = {y: _nudged(x, i) if is_inexact(y) else x for i, (y, x) in enumerate(fixed.items())}
    both = [Tabulation(names, x, {}) for x in (fixed, nearby)]
    for own in names.model.states.values():
        if any(
            x.radix > 2 and x.var in sources[x.next] for x in own
        ):  # Or all are likely to occur.
            found |= _of_a_chain(both, own)
    return found


def _nudged(x: Array, seed: int) -> Array:
    """An input, moved in an arbitrary direction. A chance that stays zero has no slope."""
    phases = jnp.arange(x.size).reshape(x.shape) + math.sqrt(2 + seed)
    return x + (_NUDGE * (1.5 + jnp.cos(phases**2)) * (1 + abs(x))).astype(x.dtype)


def _of_a_chain(both: Sequence[Tabulation], states: Sequence[State]) -> dict[int, Table]:
    tables, names, scan = both[0], both[0].names, states[0].scan
    own, steps = [names[x.var] for x in states], names.steps(scan)
    first, moves = first_state(tables, states), next_state(tables, states)
    others = [x for x in moves.sources if x not in own]
    drawn = (x for x in names.model.draws if names[x] in others)
    usable = [_any(_possible(both, x), [*own, *others], own[0]) for x in drawn]
    usable_all = lift(lambda *xs: reduce(jnp.logical_and, xs, jnp.array(True)), *usable)
    parts = (x.opened([steps], own, others) for x in (usable_all, moves))
    shape = [x.size for x in own]
    seen = lift(partial(_seen, scan, shape), first.opened(first.sources), *parts)
    found = {}
    for i, state in enumerate(states):
        for var, flags in zip((state.var, state.last), seen.value, strict=True):
            table = lift(partial(_replaced, i), Table(flags, seen.names))
            found[var.id] = table.closed({0: names[var]})
    return found


def _possible(both: Sequence[Tabulation], node: Draw) -> Table:
    """Whether each value of a draw may be taken."""
    here, near = (chances(x, node, lambda law, i: law.outcome(i)[1] != 0) for x in both)
    each = lift(lambda x, y, made: x | y | ~made, here.values, near.values, here.made)
    return lift(jnp.all, both[0].names.on_plates(node, each))


def _any(table: Table, kept: Sequence[Any], state: Any) -> Table:
    return lift(jnp.any, table.opened([x for x in table.names if x not in (*kept, *state.plates)]))


def _seen(scan: Any, shape: list[int], firsts: Array, usable: Array, moves: Array) -> list[Array]:
    """The joint states that start some step, and those that end the last."""
    nowhere = jnp.zeros(math.prod(shape) + 1, bool)

    def step(carry: Any, given: Any) -> Any:
        (ever, now), (usable, moves) = carry, given
        flows, moves = jnp.broadcast_arrays(now[:, None] & usable, moves)
        return (ever | now, nowhere.at[moves].max(flows)[:-1]), None

    start = nowhere[:-1], nowhere.at[firsts].set(True)[:-1]
    ends = over_steps(step, start, (usable, moves), scan.length, scan.reverse)[0]
    return [x.reshape(shape) for x in ends]


def _replaced(axis: int, seen: Array) -> Array:
    seen = seen.any([i for i in range(seen.ndim) if i != axis])
    return incidental(jnp.where(seen, jnp.arange(len(seen)), seen.argmax()).astype(jnp.int32))
