"""Systematic sampling: evenly spaced points along a running sum of weights."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

_SHORT = 256
"""Up to this length, a loop over the rows is faster than `cumsum`, which transposes them."""


def evenly(weights: Array, uniform: Array, count: int) -> tuple[Array, Array]:
    """The total over the first axis, and `count` positions along it, each drawn by weight."""

    @custom_vmap
    def find(weights: Array, uniform: Array) -> tuple[Array, Array]:
        if len(weights) > _SHORT:
            ends = jnp.cumsum(weights, 0)
        else:
            ends = lax.scan(lambda end, x: (end + x,) * 2, jnp.zeros_like(weights[0]), weights)[1]
        points = (lax.broadcasted_iota(ends.dtype, (count, *uniform.shape), 0) + uniform) / count
        return ends[-1], (ends[:-1, None] < points * ends[-1]).sum(0)

    @find.def_vmap
    def on_the_last_axis(size: int, batched: Sequence[bool], *args: Array) -> Any:
        wide = (x if b else lax.broadcast(x, (size,)) for x, b in zip(args, batched, strict=True))
        found = find(*(jnp.moveaxis(x, 0, -1) for x in wide))
        return tuple(jnp.moveaxis(x, -1, 0) for x in found), (True, True)

    return find(weights, uniform)
