"""Each family of distributions as a weighted list of values, in NumPy and SciPy."""

import numpy as np
from scipy import special

POINTS = 5
"""The points of a Gauss rule, for a first comparison."""
COUNTS = {
    "bernoulli": 2,
    "logits": 2,
    "categorical": 3,
    "binomial": 3,
    "geometric": 3,
    "poisson": 3,
}
"""How many values each discrete family takes. Programs cap their counts at two."""


def rule_size(family, points):
    """The length of what `rule` returns, without a threshold."""
    return COUNTS.get(family) or {"mixture": 2 * points, "bivariate": points**2}.get(family, points)


def rule(family, u, v, threshold, points):
    """The pairs `(value, probability)` of one draw.

    `points` is the size of a Gauss rule, or a function that gives fresh standard normal noise.
    """
    if threshold is not None:
        below = _cdf(family, u, v, threshold)
        return [(0.0, below), (1.0, 1 - below)]
    if family in COUNTS:
        masses = _masses(family, u, v)
        return list(enumerate([*masses, 1 - sum(masses)]))
    if family == "uniform":
        return [(u / 2 - 0.5 + (2 + v / 2) * t, w) for t, w in _uniform_nodes(points)]
    nodes = _normal_nodes(points)
    if family == "mixture":
        parts = (u, 0.5 + 0.3 * v), (-0.3, 0.5 - 0.3 * v)
        return [(loc + 0.5 * z, share * w) for loc, share in parts for z, w in nodes]
    if family == "bivariate":
        product = lambda y, z: (u + 0.5 * y) * (0.5 + 0.3 * v * y + 0.4 * z)
        return [(product(y, z), a * b) for y, a in nodes for z, b in _normal_nodes(points)]
    return [(_quantile(family, u, v, special.ndtr(np.clip(z, -7, 7))), w) for z, w in nodes]


def _normal_nodes(points):
    if callable(points):
        return [(points(), 1.0)]
    z, weights = special.roots_hermitenorm(points)
    return list(zip(z, weights / weights.sum(), strict=True))


def _uniform_nodes(points):
    if callable(points):
        return [(special.ndtr(points()), 1.0)]
    return list(zip(*special.roots_sh_legendre(points), strict=True))


def _masses(family, u, v):
    """The probabilities of all values but the last."""
    p, rate = 0.5 + 0.3 * u, 1 + u / 2
    match family:
        case "bernoulli":
            return [1 - p]
        case "logits":
            return [1 / (1 + np.exp(1.5 * u))]
        case "categorical":
            return [x / (np.exp(u) + np.exp(v / 2) + 1) for x in (np.exp(u), np.exp(v / 2))]
        case "binomial":
            return [(1 - p) ** 2, 2 * p * (1 - p)]
        case "geometric":
            return [p, (1 - p) * p]
        case "poisson":
            return [np.exp(-rate), rate * np.exp(-rate)]


def _quantile(family, u, v, level):
    match family:
        case "normal":
            return u + (0.5 + 0.15 * v) * special.ndtri(level)
        case "exponential":
            return -np.log1p(-level) / (2.5 + u)
        case "gamma":
            return special.gammaincinv(3 + u, level) / (4 + v)
        case "beta":
            return special.betaincinv(3 + 1.5 * u, 3 + v, level)
        case "student":
            return u + 0.3 * special.stdtrit(10 + 2 * v, level)


def _cdf(family, u, v, x):
    match family:
        case "normal":
            return special.ndtr((x - u) / (0.5 + 0.15 * v))
        case "exponential":
            return -np.expm1(-(2.5 + u) * x)
        case "gamma":
            return special.gammainc(3 + u, (4 + v) * x)
        case "beta":
            return special.betainc(3 + 1.5 * u, 3 + v, x)
        case "student":
            return special.stdtr(10 + 2 * v, (x - u) / 0.3)
        case "uniform":
            return (x - u / 2 + 0.5) / (2 + v / 2)
        case "mixture":
            first, second = special.ndtr((x - u) / 0.5), special.ndtr((x + 0.3) / 0.5)
            return (0.5 + 0.3 * v) * first + (0.5 - 0.3 * v) * second
