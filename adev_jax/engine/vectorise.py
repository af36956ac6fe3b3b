"""Runs a function on many indices, and lets the runs of a named axis see each other."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

SAMPLES, REPLICAS = "adev_samples", "adev_replicas"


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


def peers(x: Array, axis: str, groups: int) -> Array:
    """The mean of `x` over the runs that are independent of this one, without a tangent.

    Either every run is its own group, or the even and the odd runs are the two groups.
    """
    size = lax.axis_size(axis)
    x = lax.stop_gradient(x)
    wide = jnp.where(jnp.isfinite(x), x, 0).astype(jnp.promote_types(x.dtype, jnp.float32))
    if groups == size:
        return ((lax.psum(wide, axis) - wide) / (size - 1)).astype(x.dtype)
    odd = lax.axis_index(axis) % 2 == 1
    of_even = lax.psum(jnp.where(odd, 0, wide), axis) / (size - size // 2)
    of_odd = lax.psum(jnp.where(odd, wide, 0), axis) / (size // 2)
    return jnp.where(odd, of_even, of_odd).astype(x.dtype)
