"""Visits the states of a loop backwards, in a fixed amount of memory.

This is Griewank's binomial schedule. With `s` free checkpoints, and no step made more than `r`
times, `comb(s + r, r)` states can be visited. So 32 checkpoints make one pass over 32 states, two
over 528 and three over 5,984, and never more than the logarithm of their number.
"""

import math
from collections.abc import Callable
from itertools import count
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from adev_jax.engine import limits

State = TypeVar("State")
Result = TypeVar("Result")
_LONGEST = np.iinfo(np.int32).max


class _Stack(NamedTuple):
    """States, and how many steps lead to each. Those past `top` are free."""

    states: Any
    times: Array
    top: Array

    @property
    def time(self) -> Array:
        return _row(self.times, self.top)

    @property
    def state(self) -> Any:
        return jax.tree.map(lambda x: _row(x, self.top), self.states)

    def pushed(self, state: Any, time: Array) -> "_Stack":
        top = self.top + 1
        write = lambda rows, x: lax.dynamic_update_index_in_dim(rows, x, top, 0)
        return _Stack(jax.tree.map(write, self.states, state), write(self.times, time), top)


def fold_backwards(
    advance: Callable[[Array, State], State],
    visit: Callable[[Array, State, Result], Result],
    start: State,
    result: Result,
    length: Array,
) -> Result:
    """Repeat `result = visit(t, state[t], result)`, for `t` from `length - 1` down to zero.

    `state[0]` is `start`, and `state[t + 1]` is `advance(t, state[t])`. `length` must not be
    batched, so that no index is.
    """
    size = limits.CHECKPOINTS
    spans = _spans(size)

    def deepen(end: Array, stack: _Stack) -> _Stack:
        time = stack.time + _stride(spans, size - 1 - stack.top, end - stack.time)
        return stack.pushed(lax.fori_loop(stack.time, time, advance, stack.state), time)

    def retreat(loop: tuple[Array, _Stack, Result]) -> tuple[Array, _Stack, Result]:
        end, stack, result = loop
        stack = lax.while_loop(lambda x: x.time < end - 1, lambda x: deepen(end, x), stack)
        return end - 1, stack._replace(top=stack.top - 1), visit(end - 1, stack.state, result)

    states = jax.tree.map(lambda x: lax.broadcast(x, (size,)), start)
    stack = _Stack(states, jnp.zeros(size, jnp.int32), jnp.int32(0))
    return lax.while_loop(lambda loop: loop[0] > 0, retreat, (length, stack, result))[2]


def _spans(size: int) -> np.ndarray:
    """How many states can be visited, by the number of free checkpoints and of passes."""
    passes = next(r for r in count() if math.comb(size - 1 + r, r) >= _LONGEST)
    table = [[min(math.comb(s + r, r), _LONGEST) for r in range(passes)] for s in range(size)]
    return np.array(table, np.int32)


def _stride(spans: np.ndarray, free: Array, span: Array) -> Array:
    """How far ahead to put the next checkpoint, so that the fewest steps are made in all."""
    row = _row(spans, free)
    before = jnp.where(row < span, row, 0).max()
    after = jnp.where(row < span, _row(spans, free - 1), 0).max()
    return jnp.minimum(before, span - after)


def _row(rows: Any, i: Array) -> Array:
    return lax.dynamic_index_in_dim(rows, i, keepdims=False, allow_negative_indices=False)
