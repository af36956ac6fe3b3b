"""The chances of a draw, and the moves of a chain, as tables."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from adev_jax.analysis.chains.states import State
from adev_jax.core.arrays import is_inexact, where_lanes
from adev_jax.core.graph import Draw
from adev_jax.core.tangents import incidental, moving_where
from adev_jax.engine.chains.tables import Table, lift
from adev_jax.engine.chains.tabulation import Tabulation


class Chances(NamedTuple):
    """Tables whose own axes are those of a draw."""

    values: Table
    """What was asked of its law, for each of its values."""
    made: Table
    """Whether it is made at all. Where it is not, it has no chances."""
    faults: list[Table]
    """Whether it is made with parameters that break each of its conditions."""


def chances(tables: Tabulation, node: Draw, fn: Callable[[Any, Array], Any]) -> Chances:
    """`fn(law, digits)` for a draw, without a derivative where its parameters are invalid."""
    live = tables[node.live] if node.live else Table(jnp.array(True))
    every = jnp.ones(node.site.shape, bool)
    made = lift(
        lambda live, taken: where_lanes(live, every, False) & taken, live, tables.reached(node)
    )
    holds = tables.of_a_law(node, _holds)
    broken = lift(lambda made, holds: [made & ~x for x in holds], made, holds)
    values = tables.of_a_law(node, lambda d, i: fn(_guarded(d), i), tables.names.digits(node))
    return Chances(values, made, [Table(x, broken.names) for x in broken.value])


def _holds(law: Any) -> list[Array]:
    rank = len(law.batch_shape) * law.elementwise
    found = (jnp.asarray(x).all(range(rank, jnp.ndim(x))) for x in law.holds())
    return incidental([jnp.broadcast_to(x, law.batch_shape) for x in found])


def _guarded(law: Any) -> Any:
    valid = jnp.array([jnp.ones(law.batch_shape, bool), *_holds(law)]).all(0)
    valid = valid if law.elementwise else valid.any()
    gate = lambda x: moving_where(jnp.expand_dims(valid, range(valid.ndim, x.ndim)), x)
    return jax.tree.map(lambda x: gate(x) if is_inexact(x) else x, law)


def first_state(tables: Tabulation, states: Sequence[State]) -> Table:
    """The number of the joint state before the first step."""
    return _numbered(tables, states, [lift(x.first_digit, tables[x.first]) for x in states])


def next_state(tables: Tabulation, states: Sequence[State]) -> Table:
    """The same after a step. Outside the range, it is the number of states."""
    return _numbered(
        tables, states, [lift(x.digit, tables[x.next], tables.first(x)) for x in states]
    )


def _numbered(tables: Tabulation, states: Sequence[State], digits: Sequence[Table]) -> Table:
    names = tables.names

    def joined(*numbers: Array) -> Array:
        total, count = jnp.int32(0), 1
        for state, number in zip(states, numbers, strict=True):
            total, count = total * names[state.var].size + number, count * names[state.var].size
        return jnp.where(jnp.stack(numbers).min() < 0, count, total)

    return lift(joined, *(names.number(x.var, y) for x, y in zip(states, digits, strict=True)))


def over_steps(
    step: Callable[..., Any], init: Any, xs: Any, length: int, reverse: bool, unroll: int = 1
) -> Any:
    """`lax.scan`, in which an array with a first axis of length one serves every step."""
    leaves, tree = jax.tree.flatten(xs)
    varying = {i: x for i, x in enumerate(leaves) if len(x) == length}
    fixed = {i: x[0] for i, x in enumerate(leaves) if i not in varying}
    own = lambda given: jax.tree.unflatten(tree, (x for _, x in sorted((fixed | given).items())))
    return jax.lax.scan(
        lambda x, given: step(x, own(given)), init, varying, length, reverse, unroll
    )
