"""The law of each family of distributions, in NumPy and SciPy."""

import numpy as np
from scipy import special

COUNTS = {
    "bernoulli": (0, 1),
    "logits": (0, 1),
    "categorical": (0, 1, 2),
    "binomial": (0, 1, 2),
    "geometric": (0, 1, 2),
    "poisson": (0, 1, 2),
}
"""The values of each ordinary discrete family. Programs cap their counts at two."""
DISCRETE = {**COUNTS, "holed": (0, 2), "masked": (0, 2)}
"""The last two have a third outcome, 1, whose probability is zero."""


def masses(family, u, v):
    """The probabilities of all values but the last."""
    p, rate = 0.5 + 0.3 * u, 1 + u / 2
    match family:
        case "bernoulli":
            return [1 - p]
        case "logits":
            return [1 / (1 + np.exp(1.5 * u))]
        case "categorical":
            return [x / (np.exp(u) + np.exp(v / 2) + 1) for x in (np.exp(u), np.exp(v / 2))]
        case "holed":
            return [1 - p]
        case "masked":
            return [special.expit(v - u)]
        case "binomial":
            return [(1 - p) ** 2, 2 * p * (1 - p)]
        case "geometric":
            return [p, (1 - p) * p]
        case "poisson":
            return [np.exp(-rate), rate * np.exp(-rate)]


def quantile(family, u, v, level):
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
        case "uniform":
            return u / 2 - 0.5 + (2 + v / 2) * level
        case "unit":
            return level


def cdf(family, u, v, x):
    match family:
        case "normal":
            return special.ndtr((x - u) / (0.5 + 0.15 * v))
        case "exponential":
            return -np.expm1(-(2.5 + u) * np.maximum(x, 0))
        case "gamma":
            return special.gammainc(3 + u, (4 + v) * np.maximum(x, 0))
        case "beta":
            return special.betainc(3 + 1.5 * u, 3 + v, np.clip(x, 0, 1))
        case "student":
            return special.stdtr(10 + 2 * v, (x - u) / 0.3)
        case "uniform":
            return np.clip((x - u / 2 + 0.5) / (2 + v / 2), 0, 1)
        case "unit":
            return np.clip(x, 0, 1)
        case "mixture":
            first, second = special.ndtr((x - u) / 0.5), special.ndtr((x + 0.3) / 0.5)
            return (0.5 + 0.3 * v) * first + (0.5 - 0.3 * v) * second


def density(family, u, v, x):
    match family:
        case "normal":
            scale = 0.5 + 0.15 * v
            return np.exp(-(((x - u) / scale) ** 2) / 2) / (scale * np.sqrt(2 * np.pi))
        case "exponential":
            return (2.5 + u) * np.exp(-(2.5 + u) * x)
