"""Runs a function on many indices, in bounded memory."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def total(fn: Callable[[Array], Any], count: int, chunk: int) -> Any:
    """Reduce the pytree `fn(i)` over `range(count)`: floats by sum, and fault codes by maximum.

    At most `chunk` indices are alive at once, also in reverse mode.
    """

    def reduced(stacked: Any) -> Any:
        return jax.tree.map(lambda x: x.max(0) if x.dtype == jnp.int32 else x.sum(0), stacked)

    def block(indices: Array) -> Any:
        return reduced(jax.vmap(fn)(indices))

    indices, chunk = jnp.arange(count, dtype=jnp.int32), max(chunk, 1)
    if count <= chunk:
        return block(indices)
    whole = count - count % chunk
    parts = lax.map(jax.checkpoint(block), indices[:whole].reshape(-1, chunk))
    if whole < count:
        parts = jax.tree.map(lambda x, y: jnp.append(x, y[None], 0), parts, block(indices[whole:]))
    return reduced(parts)
