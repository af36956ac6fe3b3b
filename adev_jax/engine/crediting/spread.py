"""Carries an array from the elements of a draw to the elements of a term, along their ties."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from adev_jax.analysis.credit.ties import AFTER, BEFORE, NOW, Tie, Ties
from adev_jax.core.arrays import Shape


class Monoid(NamedTuple):
    """A way to combine the elements of a draw that one element of a term depends on."""

    neutral: float
    reduce: Callable[..., Array]
    accumulate: Callable[..., Array]


SUM, PRODUCT = Monoid(0, jnp.sum, lax.cumsum), Monoid(1, jnp.prod, lax.cumprod)


def digits(size: int, ties: Iterable[tuple[int, Tie]]) -> list[tuple[int, Tie | None]]:
    """The sizes of the digits of an axis, from the highest, each with its tie if it has one."""
    parts: list[tuple[int, Tie | None]] = []
    for stride, tie in sorted(ties, key=lambda pair: -pair[0]):
        parts += [(size // (stride * tie.size), None), (tie.size, tie)]
        size = stride
    return [(n, tie) for n, tie in [*parts, (size, None)] if n != 1]


def source_digits(shape: Shape, ties: Ties) -> list[list[tuple[int, Tie | None]]]:
    """The digits of each axis of a draw."""
    return [
        digits(size, ((tie.source_stride, tie) for tie in ties if tie.source == axis))
        for axis, size in enumerate(shape)
    ]


def spread(x: Array, ties: Ties, shape: Shape, monoid: Monoid = SUM) -> Array:
    """For each element of a term of this shape, the total of `x` over all it can depend on.

    The result broadcasts to `shape`.
    """
    if not ties:
        return monoid.reduce(x)
    old = [digit for axis in source_digits(x.shape, ties) for digit in axis]
    x = x.reshape([size for size, _ in old])
    x = monoid.reduce(x, [i for i, (_, tie) in enumerate(old) if not tie])
    kept = [tie for _, tie in old if tie]
    for axis, tie in enumerate(kept):
        x = lagged(x, axis, tie.lags, monoid)
    new = [
        digits(size, ((tie.stride, tie) for tie in ties if tie.axis == axis))
        for axis, size in enumerate(shape)
    ]
    new = [axis if any(tie for _, tie in axis) else [] for axis in new]
    flat = [digit for axis in new for digit in axis]
    x = x.transpose([kept.index(tie) for _, tie in flat if tie])
    x = lax.broadcast_in_dim(x, [n for n, _ in flat], [i for i, d in enumerate(flat) if d[1]])
    return x.reshape([math.prod(size for size, _ in axis) for axis in new])


def lagged(x: Array, axis: int, lags: int, monoid: Monoid) -> Array:
    """For each position on an axis, the total of those that lie at these lags from it."""
    if lags == NOW:
        return x
    sides = [x] if lags & NOW else []
    for lag, widths in (BEFORE, (1, -1, 0)), (AFTER, (-1, 1, 0)):
        if lags & lag:
            running = monoid.accumulate(x, axis, reverse=lag == AFTER)
            if lags == lag | NOW:
                return running
            shift = [widths if i == axis else (0, 0, 0) for i in range(x.ndim)]
            sides.append(lax.pad(running, jnp.array(monoid.neutral, x.dtype), shift))
    return monoid.reduce(jnp.stack(sides), 0)
