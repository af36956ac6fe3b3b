"""Runs a function on many indices, in bounded memory."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from adev_jax.engine.summing.sums import side_by_side


def total(fn: Callable[[Array], Any], count: int, chunk: int, weight: float = 1.0) -> Any:
    """Reduce the pytree `fn(i)` over `range(count)`: floats by sum, and fault codes by maximum.

    The sums are multiplied by `weight`. At most `chunk` indices are alive at once, also in reverse
    mode.
    """
    indices = lambda start, size: start + jnp.arange(size, dtype=jnp.int32)
    return side_by_side(lambda i: (fn(i), ()), indices, count, weight, alive=chunk)[0]
