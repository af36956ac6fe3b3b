"""One draw as a weighted list of values.

`points` is the size of a Gauss rule, or a function that gives fresh uniform noise.
"""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy import special

from tests.random_programs import laws

POINTS = 5
"""The points of a Gauss rule, for a first comparison."""
_FAR, _WIDER = 7.0, 1.8


def rule_size(family, cuts=0):
    """The length of what `rule` returns for a first comparison, without a threshold."""
    if family in laws.DISCRETE:
        return len(laws.DISCRETE[family])
    return POINTS * (1 + cuts) * {"mixture": 2, "bivariate": POINTS}.get(family, 1)


def rule(family, u, v, points, threshold=None, cuts=()):
    """The pairs `(value, probability)` of one draw. Each piece between `cuts` has its own rule."""
    if threshold is not None:
        below = laws.cdf(family, u, v, threshold)
        return [(0.0, below), (1.0, 1 - below)]
    if family in laws.DISCRETE:
        masses = laws.masses(family, u, v)
        return list(zip(laws.DISCRETE[family], [*masses, 1 - sum(masses)], strict=True))
    if family == "mixture":
        parts = (u, 0.5 + 0.3 * v), (-0.3, 0.5 - 0.3 * v)
        normal = lambda loc: rule("normal", loc, 0.0, points, cuts=cuts)
        return [(x, share * w) for loc, share in parts for x, w in normal(loc)]
    if family == "bivariate":
        normal = lambda: [(special.ndtri(t), w) for t, w in _whole_line(points)]
        product = lambda y, z: (u + 0.5 * y) * (0.5 + 0.3 * v * y + 0.4 * z)
        return [(product(y, z), a * b) for y, a in normal() for z, b in normal()]
    ends = np.sort(np.broadcast_arrays(0.0, 1.0, *(laws.cdf(family, u, v, x) for x in cuts)), 0)
    if family in ("uniform", "unit") or callable(points):
        levels = [node for a, b in pairwise(ends) for node in _evenly(a, b, points)]
    elif cuts:
        levels = [node for a, b in pairwise(ends) for node in _with_tails(a, b, points)]
    else:
        levels = _whole_line(points)
    return [(laws.quantile(family, u, v, _inside(t)), w) for t, w in levels]


def _inside(level):
    return np.clip(level, special.ndtr(-_FAR), special.ndtr(_FAR))


def _whole_line(points):
    """Levels of the CDF and their weights, by Gauss-Hermite in the normal quantile."""
    return [(_inside(points()), 1.0)] if callable(points) else _hermite(points)


@cache
def _hermite(points):
    z, weights = special.roots_hermitenorm(points)
    return list(zip(_inside(special.ndtr(z)), weights / weights.sum(), strict=True))


@cache
def _legendre(points):
    return list(zip(*special.roots_sh_legendre(points), strict=True))


def _evenly(low, high, points):
    nodes = [(points(), 1.0)] if callable(points) else _legendre(points)
    return [(low + (high - low) * t, (high - low) * w) for t, w in nodes]


def _with_tails(low, high, points):
    """A quantile is singular at 0 and 1. In the levels of a wider normal, its weight dies there."""
    widened = (special.ndtr(special.ndtri(_inside(end)) / _WIDER) for end in (low, high))
    zs = [_WIDER * special.ndtri(t) for t, _ in _evenly(*widened, points)]
    odds = [
        w * np.exp((_WIDER**-2 - 1) * z**2 / 2)
        for z, (_, w) in zip(zs, _legendre(points), strict=True)
    ]
    scale = (high - low) / sum(odds)
    return [(special.ndtr(z), scale * w) for z, w in zip(zs, odds, strict=True)]
