"""Arrays with a leading axis for each `vmap`, of length one where its lanes share the array."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.arrays import Shape, where_lanes


def lanes_of(tree: Any, depth: int) -> Shape:
    """The sizes of the first `depth` axes, where they are not shared."""
    return jnp.broadcast_shapes(*(x.shape[:depth] for x in jax.tree.leaves(tree)))


def mapped(fn: Callable[..., Any], depth: int) -> Callable[..., Any]:
    """`fn` in each lane of the first `depth` axes of its arguments."""

    def outermost(*args: Any) -> Any:
        [size] = lanes_of(args, 1)
        axes = jax.tree.map(lambda x: 0 if len(x) == size else None, args)
        args = jax.tree.map(lambda x: x if len(x) == size else lax.squeeze(x, [0]), args)
        return jax.vmap(mapped(fn, depth - 1), axes)(*args)

    return outermost if depth else fn


def copied(x: Array, lanes: Shape) -> Array:
    """`x`, with a copy for each of these lanes that shares it."""
    depth = len(lanes)
    return jnp.broadcast_to(x, jnp.broadcast_shapes(x.shape[:depth], lanes) + x.shape[depth:])


def fitted(x: Array, shape: Shape) -> Array:
    """`x` at this shape: summed over the lanes that are to share it, and copied for the others."""
    axes = _shared(x.shape, shape)
    return jnp.broadcast_to(x.sum(axes, keepdims=True) if axes else x, shape)


def in_any(flags: Array, x: Array) -> Array:
    """For each copy of `x`, whether one of the lanes that share it has its flag set."""
    return flags.any(_shared(flags.shape, x.shape), keepdims=True)


def borrowed(x: Array, live: Array) -> Array:
    """`x`, in which a lane that is not live has the value of a neighbour that is, if it has one."""
    for axis in reversed(range(live.ndim)):
        if live.shape[axis] > 1 and x.shape[axis] > 1:
            order = lax.broadcasted_iota("int32", live.shape, axis)
            lender = order == jnp.where(live, order, -1).max(axis, keepdims=True)
            x = _borrowed(x, live, lender, axis)
        live = live.any(axis)
    return x


def _borrowed(x: Array, live: Array, lender: Array, axis: int) -> Array:
    """A sum picks the lender, since a gather would bring all lanes to one device."""
    if jnp.issubdtype(x.dtype, jax.dtypes.prng_key):
        words = _borrowed(jax.random.key_data(x), live, lender, axis)
        return jax.random.wrap_key_data(words, impl=jax.random.key_impl(x))
    lent = where_lanes(lender, x, jnp.zeros_like(x)).sum(axis, keepdims=True).astype(x.dtype)
    return where_lanes(live | ~lender.any(axis, keepdims=True), x, lent)


def _shared(full: Shape, shape: Shape) -> tuple[int, ...]:
    return tuple(i for i, (a, b) in enumerate(zip(full, shape, strict=False)) if a != b == 1)
