"""Deterministic operations, for `xp` of NumPy or `jax.numpy`.

They count axes from the end, because the oracle's arrays lead with an axis for each draw.
"""

import numpy as np


def _reshape(xp, x, rank, shape):
    return x.reshape(x.shape[: x.ndim - rank] + shape)


def _broadcast(xp, x, rank, shape):
    new = tuple(range(-len(shape), -rank))
    return xp.broadcast_to(xp.expand_dims(x, new), x.shape[: x.ndim - rank] + shape)


def _softmax(xp, x, axis):
    odds = xp.exp(xp.sin(x))
    return 2 * odds / odds.sum(axis, keepdims=True)


def _scatter(xp, x, indices):
    """Adds each element of the last axis to the place that its index names."""
    if xp is np:
        return x @ np.eye(len(indices))[list(indices)]
    return xp.zeros_like(x).at[..., np.array(indices)].add(x)


def _lookup(xp, x, index):
    """Each element of the last axis, or the one before it where `index` is above a half."""
    x, index = xp.broadcast_arrays(x, index)
    return xp.take_along_axis(x, (xp.arange(x.shape[-1]) - (index > 0.5)) % x.shape[-1], -1)


def _gram(xp, x):
    return x @ xp.swapaxes(xp.cos(x), -1, -2) / 2


def _huber(xp, x):
    return xp.where(xp.abs(x) < 0.5, 2 * x**2, 2 * xp.abs(x) - 0.5)


def _bucket(xp, x, level):
    """How many of two knots, one on each side of a scalar `level`, are below `x`."""
    if xp is np:
        return 1 * (x > level - 0.2) + (x > level + 0.2)
    return xp.searchsorted(level.ravel()[0] + np.array([-0.2, 0.2]), x)


COMPARISONS = {
    "above": lambda xp, x, y: x > y,
    "below": lambda xp, x, y: x < y,
    "at_least": lambda xp, x, y: x >= y,
    "at_most": lambda xp, x, y: x <= y,
}
_AT_THRESHOLDS = {
    **COMPARISONS,
    "choose": lambda xp, test, x, y: xp.where(test, x, y),
    "sign": lambda xp, x: xp.sign(x),
    "floor": lambda xp, x: xp.floor(x),
    "round": lambda xp, x: xp.round(x - 0.5),
    "fraction": lambda xp, x: x % 1,
    "bucket": _bucket,
    "argmax": lambda xp, x: xp.argmax(x, -1),
    "winner": lambda xp, *xs: xp.argmax(xp.stack(xp.broadcast_arrays(*xs), -1), -1),
    "maximum": lambda xp, x, y: xp.maximum(x, y),
    "times": lambda xp, x, factor: factor * x,
    "square": lambda xp, x: x**2,
    "sqrt": lambda xp, x: xp.sqrt(x),
    "log": lambda xp, x: xp.log(x),
    "sigmoid": lambda xp, x: 1 / (1 + xp.exp(-x)),
    "logit": lambda xp, x: xp.log(x / (1 - x)),
}
OPERATIONS = {
    **_AT_THRESHOLDS,
    "sin": lambda xp, x: xp.sin(x),
    "bowl": lambda xp, x: 2 - 2 * xp.cos(x * 0.7),
    "halve": lambda xp, x: x / 2,
    "add": lambda xp, x, y: x + y,
    "subtract": lambda xp, x, y: x - y / 2,
    "blend": lambda xp, x, y: xp.sin(x / 2 + y),
    "modulate": lambda xp, x, y: x * xp.cos(y),
    "multiply": lambda xp, x, y: x * y,
    "where": lambda xp, test, x, y: xp.where(test > 0.5, x, y),
    "lookup": _lookup,
    "sum": lambda xp, x, axis: x.sum(axis),
    "mean": lambda xp, x, axis: x.mean(axis),
    "index": lambda xp, x, axis, i: x[(..., i, *[slice(None)] * (-1 - axis))],
    "cumsum": lambda xp, x, axis: xp.cumsum(x, x.ndim + axis),
    "flip": lambda xp, x, axis: xp.flip(x, axis),
    "roll": lambda xp, x, axis: xp.roll(x, 1, axis),
    "centre": lambda xp, x, axis: x - x.mean(axis, keepdims=True) / 2,
    "softmax": _softmax,
    "gather": lambda xp, x, axis, indices: xp.take(x, np.array(indices), axis),
    "scatter": _scatter,
    "matmul": lambda xp, x, matrix: x @ np.array(matrix),
    "gram": _gram,
    "transpose": lambda xp, x: xp.swapaxes(x, -1, -2),
    "reshape": _reshape,
    "broadcast": _broadcast,
    "shift": lambda xp, x, amount: x + amount,
    "level": lambda xp, x: 0.5 + xp.sin(x) / 4,
    "minus": lambda xp, x, y: x - y,
    "divide": lambda xp, x, y: x / y,
    "exp": lambda xp, x: xp.exp(x),
    "leaky": lambda xp, x: xp.maximum(x, x / 2),
    "relu": lambda xp, x: 2 * xp.maximum(x, 0),
    "abs": lambda xp, x: xp.abs(x),
    "ramp": lambda xp, x: xp.where(x > 0, 2 * x, 0),
    "clip": lambda xp, x: 2 * xp.clip(x, -0.5, 0.5),
    "relu_squared": lambda xp, x: xp.maximum(x, 0) ** 2,
    "huber": _huber,
    "gate": lambda xp, x, y, c: xp.where(x * y > c * y, 3 * (x - c), 0),
    "gate_by_sign": lambda xp, x, y, c: xp.sign((x - c) * y) * (x - c) * 2,
    "gate_by_mask": lambda xp, x, y, c: (x * y - c * y <= 0) * (c - x) * 3,
    "pole": lambda xp, x, y: xp.cos(y) / (x - 1),
    "hole": lambda xp, x, y: (x + y) * xp.sqrt(2 * (x - 1) ** 2 - 1),
    "plateau": lambda xp, x: x * xp.floor(x / 1000 + 1.5),
}
"""The arguments of one operation have one shape."""

MEANS = {
    "exp_of": lambda e: np.exp(e / 4),
    "random_sum": lambda a, b: a + b,
    "minibatch": lambda e, x: 1.5 * e + 3 * x,
    "with_baseline": lambda e, b: e,
    "nested": lambda e: e,
}
"""The mean of each combination of estimators, from the means of its parts."""
