"""The order in which the elements of the pivots are drawn.

Two forms of one boundary agree on a pivot if each takes the latest element that moves it.
"""

from collections.abc import Iterator

import numpy as np

from adev_jax.analysis.credit.ties import AFTER, BEFORE, NOW, Ties
from adev_jax.analysis.places import Place, draw_of
from adev_jax.core.graph import Draw, Scan, scans_around


def is_later(a: Place, b: Place) -> np.ndarray:
    """For each entry, whether the element of one draw is made after that of another."""
    scans = [x for x, y in zip(a.scans, b.scans, strict=False) if x is y]
    gaps = [_sign(scan) * (a.steps[scan] - b.steps[scan]) for scan in scans]
    gaps += [a.var.id - b.var.id]
    if a.var is b.var:
        gaps += [i - j for i, j in zip(a.index, b.index, strict=True)]
    later = np.array(False)
    for gap in reversed(gaps):
        later = np.where(gap == 0, later, gap > 0)
    return later


def rises(place: Place, axis: int) -> bool:
    """Whether, along one axis of a place in a draw, each element is made after the one before."""
    signs = [*map(_sign, place.scans), *[1] * len(place.index)]
    time = np.zeros((1,) * place.rank, int)
    for sign, i, size in zip(signs, place.coordinates, place.sizes, strict=True):
        time = time * size + sign * i
    return bool((np.diff(time, axis=axis) > 0).all())


def may_follow(draw: Draw, ties: Ties, place: Place, pivot: Place) -> np.ndarray:
    """For each entry of a place, whether it may read an element of `draw` after `pivot`."""
    later = np.array(draw.id > draw_of(pivot).id)
    for source, at, size, sign in reversed(list(_shared_axes(draw, pivot))):
        low, high = _range(ties, source, size, place)
        beyond = high > at if sign > 0 else low < at
        later = (low <= high) & (beyond | ((low <= at) & (at <= high) & later))
    return later


def _sign(scan: Scan) -> int:
    return -1 if scan.reverse else 1


def _shared_axes(draw: Draw, pivot: Place) -> Iterator[tuple[int, np.ndarray, int, int]]:
    """The axes of a draw that a pivot has too: each with the pivot's index, a size and a sign."""
    scans = scans_around(draw)
    for source, scan in enumerate(scans):
        if scan in pivot.scans:
            yield source, pivot.steps[scan], scan.length, _sign(scan)
    if draw is pivot.var.node:
        for source, pair in enumerate(zip(pivot.index, pivot.var.shape, strict=True), len(scans)):
            yield source, *pair, 1


def _range(ties: Ties, source: int, size: int, place: Place) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last index, along one axis of a draw, that each entry can read."""
    low, high = np.array(0), np.array(size - 1)
    for tie in (tie for tie in ties if (tie.source, tie.size) == (source, size)):
        own = place.steps.get(tie.axis) if isinstance(tie.axis, Scan) else place.index[tie.axis]
        if own is not None:
            digit, apart = own // tie.stride % size, int(not tie.lags & NOW)
            low = low if tie.lags & BEFORE else np.maximum(low, digit + apart)
            high = high if tie.lags & AFTER else np.minimum(high, digit - apart)
    return low, high
