"""Continuous draws, and functions of them whose roots can be written down."""

from typing import NamedTuple

from tests.random_programs.expressions import apply

NORMAL, UNIT = ("sample", "normal"), ("uniform", "unit")
_COMMON = [NORMAL] * 4 + [UNIT] * 2 + [("sample", "exponential"), ("sample", "uniform")]
PIVOTS = _COMMON * 4 + [("sample", x) for x in ("mixture", "gamma", "beta", "student")]
"""Pairs of a strategy and a family. The last ones take long to compile."""


class Curve(NamedTuple):
    """`at(x)` is a function of a draw. `roots(level)` lists where it equals a level in (0, 1).

    Its slope is not zero at any of them.
    """

    at: object
    roots: object


def level(scope, shape):
    """An array in [0.25, 0.75] that moves with theta, and often with an earlier draw."""
    return apply("level", scope.parameter(shape))


def times(x, factor):
    return apply("times", x, params=(factor,))


def shifted(x, amount):
    return apply("shift", x, params=(amount,))


def _straight(scope, shape):
    return Curve(lambda x: x, lambda y: [y])


def _affine(scope, shape):
    sign, size, centre = scope.pick(1, -1), shifted(level(scope, shape), 1.0), level(scope, shape)
    slope = times(size, sign)
    return Curve(
        lambda x: shifted(apply("multiply", slope, apply("minus", x, centre)), 0.5),
        lambda y: [apply("add", centre, apply("divide", shifted(y, -0.5), slope))],
    )


def _exponential(scope, shape):
    scale = times(level(scope, shape), 0.6)
    return Curve(
        lambda x: apply("multiply", scale, apply("exp", x)),
        lambda y: [apply("log", apply("divide", y, scale))],
    )


def _logistic(scope, shape):
    return Curve(
        lambda x: apply("sigmoid", shifted(times(x, 3.0), -1.5)),
        lambda y: [shifted(times(apply("logit", y), 1 / 3), 0.5)],
    )


def _folded(scope, shape):
    """`abs` or a square, around a centre that moves."""
    centre, fold = level(scope, shape), scope.pick("abs", "square")

    def roots(y):
        radius = times(y if fold == "abs" else apply("sqrt", y), 0.5)
        return [apply("minus", centre, radius), apply("add", centre, radius)]

    return Curve(lambda x: apply(fold, times(apply("minus", x, centre), 2.0)), roots)


def curve(scope, shape):
    makers = _straight, _straight, _affine, _exponential, _logistic, _folded, _folded
    return scope.pick(*makers)(scope, shape)
