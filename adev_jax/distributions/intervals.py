"""Unions of closed intervals, as two arrays of ends along a last axis. `low > high` is empty."""

import jax.numpy as jnp
from jax import Array

Pieces = tuple[Array, Array]


def covers(outer: Pieces, inner: Pieces) -> Array:
    """Whether one union holds another."""
    low, high = (x[..., None, :] for x in outer)
    start, end = (x[..., None] for x in inner)
    goes_on = lambda x: ((low <= x) & (x < high)).any(-1)
    within_one = ((low <= start) & (end <= high)).any(-1)
    met = (start <= high) & (high < end)
    unbroken = (~met | goes_on(outer[1][..., None])[..., None, :]).all(-1)
    return ((inner[0] > inner[1]) | within_one | (goes_on(start) & unbroken)).all(-1)


def coincide(a: Pieces, b: Pieces) -> Array:
    """Whether two unions list the same intervals, in any order."""
    same = (a[0][..., None] == b[0][..., None, :]) & (a[1][..., None] == b[1][..., None, :])
    return same.any(-1).all(-1) & same.any(-2).all(-1)


def widest(pieces: Pieces) -> Pieces:
    """The same intervals, with room for the rounding of their ends."""
    low, high = (x.astype(jnp.result_type(x, jnp.float32)) for x in pieces)
    info = jnp.finfo(low.dtype)
    slack = lambda x: jnp.where(jnp.isinf(x), 0, 2 * (info.eps * jnp.abs(x) + info.tiny))
    return low - slack(low), high + slack(high)


def contains(pieces: Pieces, x: Array) -> Array:
    """Whether each entry of `x` is in the union."""
    low, high = widest(pieces)
    return ((low <= x[..., None]) & (x[..., None] <= high)).any(-1)
