"""Ties: which elements of a draw an element of a variable can depend on."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from adev_jax.core.arrays import Shape
from adev_jax.core.graph import Scan

BEFORE, NOW, AFTER = 1, 2, 4
ANY = BEFORE | NOW | AFTER


class Tie(NamedTuple):
    """A constraint between one digit of the draw's index and one digit of the variable's.

    The digit of an index `i` is `i // stride % size`; it is less than a whole axis only after a
    reshape. The draw's axes are the steps of the scans around it, then its own.
    """

    source: int
    source_stride: int
    axis: int | Scan
    stride: int
    size: int
    lags: int = NOW
    """Where the draw's digit may lie, relative to the variable's."""


Ties = frozenset[Tie]
"""All of them hold. With none, any element can depend on any element."""
UNTIED: Ties = frozenset()


def _part(tie: Tie, stride: int, size: int, other_stride: int, other_size: int) -> Tie | None:
    """The part of a tie, now at `stride` and `size`, that is also a digit of another one."""
    low = max(stride, other_stride)
    high = min(stride * size, other_stride * other_size)
    pairs = (low, stride), (low, other_stride), (high, low), (stride * size, high)
    if high <= low or any(a % b for a, b in (*pairs, (other_stride * other_size, high))):
        return None
    if tie.lags != NOW and high // low != size:
        return None
    source_stride = tie.source_stride * (low // stride)
    return tie._replace(source_stride=source_stride, stride=low, size=high // low)


def common(a: Ties, b: Ties) -> Ties:
    """The ties that hold for a variable that depends on the draw in both ways."""
    return a if a == b else frozenset(_common(a, b))


def _common(a: Ties, b: Ties) -> Iterator[Tie]:
    for x in a:
        for y in b:
            aligned = x.source_stride * y.stride == y.source_stride * x.stride
            if aligned and (x.source, x.axis) == (y.source, y.axis) and x.lags | y.lags != ANY:
                both = x._replace(lags=x.lags | y.lags)
                part = _part(both, x.stride, x.size, y.stride, y.size)
                if part and (part.lags == NOW or part.size == y.size):
                    yield part


def reshaped(tie: Tie, old: Shape, new: Shape) -> Iterator[Tie]:
    """What is left of a tie after a reshape."""
    assert isinstance(tie.axis, int)
    flat = tie.stride * math.prod(old[tie.axis + 1 :])
    for axis, size in enumerate(new if math.prod(new) else ()):
        stride = math.prod(new[axis + 1 :])
        if part := _part(tie, flat, tie.size, stride, size):
            yield part._replace(axis=axis, stride=part.stride // stride)


def looking_back(tie: Tie, length: int, reverse: bool, inclusive: bool) -> Iterator[Tie]:
    """What is left of a tie when each position reads those that come before it on the axis."""
    past, future = (AFTER, BEFORE) if reverse else (BEFORE, AFTER)
    if tie.size == length and not tie.lags & future:
        yield tie._replace(lags=past | (tie.lags & NOW if inclusive else 0))
