"""Runs a function many times, in bounded memory."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.engine.summing.sums import side_by_side


def total(fn: Callable[[Array], Any], count: int, chunk: int, weight: float = 1.0) -> Any:
    """Reduce the pytree `fn(i)` over `range(count)`: floats by sum, and fault codes by maximum.

    The sums are multiplied by `weight`. At most `chunk` indices are alive at once, also in reverse
    mode.
    """
    indices = lambda start, size: start + jnp.arange(size, dtype=jnp.int32)
    return side_by_side(lambda i: (fn(i), ()), indices, count, weight, alive=chunk)[0]


def mean_over(fn: Callable[[Any], Any], xs: Any, count: int, name: str) -> Any:
    """The mean value, greatest fault and stacked aux of `fn`, in a named `vmap` over `xs`."""

    def run(x: Any) -> Any:
        value, fault, aux = fn(x)
        return (value, fault), aux

    def take(start: Any, size: int) -> Any:
        return jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, start, size), xs)

    (value, fault), aux = side_by_side(run, take, count, 1 / count, name=name)
    return value, fault, aux
