"""Searches an expression for jumps, in NumPy and float64, with no help from the library.

Random lines are cut wherever any part of the expression changes sign or steps, so every factor,
divisor and test is visited at its zero. A jump is a difference across a cut that does not shrink.
"""

from typing import NamedTuple

import numpy as np

from tests.analysis.smoothness.expressions import VARIABLES, evaluate

_LINES, _POINTS, _HALVINGS, _MAX_CUTS = 48, 25, 40, 400
_FAR, _NEAR, _HUGE = 1e-6, 1e-8, 1e5


class Found(NamedTuple):
    """A point at which the expression jumps, of each kind, if there is one."""

    jump: dict | None
    at_a_pole: dict | None
    """Made of a part that is unbounded or not finite there, which the guarantees assume away."""


def _parts(e, points):
    parts = dict(zip(VARIABLES, points, strict=True))
    evaluate(np, e, dict(parts), parts)
    return {part: np.broadcast_to(x, points.shape[1:]) for part, x in parts.items()}


def _state(e, points):
    steps = lambda part: part[0] in ("ceil", "floor", "round")
    parts = _parts(e, points)
    states = [x if steps(part) else np.sign(x * 1.0) for part, x in parts.items()]
    states += [np.floor(parts[part[1]] / part[2]) for part in parts if part[0] == "mod"]
    return np.nan_to_num(states, nan=0.5)


def _cuts(e, rng):
    """Points at which some part changes, and the direction of the line through each."""
    start, direction = rng.uniform(-2.5, 2.5, (4, _LINES)), rng.normal(size=(4, _LINES))
    start[3], direction[3] = rng.choice([0.0, 0.0, -1.7, -0.4, 0.7, 1.0, 2.2], _LINES), 0
    grid = np.linspace(-1, 1, _POINTS)
    states = _state(e, start[..., None] + direction[..., None] * grid)
    cuts = np.argwhere((states[..., 1:] != states[..., :-1]).any(0))
    line, i = rng.permutation(cuts)[:_MAX_CUTS].T
    start, direction = start[:, line], direction[:, line]
    low, high, first = grid[i], grid[i + 1], states[:, line, i]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        same = (_state(e, start + direction * middle) == first).all(0)
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return start + direction * low, direction


def _is_wild(e, parts):
    """Whether a part that is not in a branch that is left is huge, not finite, or underflows."""
    if not isinstance(e, tuple):
        return False
    inner = [_is_wild(x, parts) for x in e[1:]]
    if e[0] == "where":
        inner = [inner[0], np.where(parts[e[1]], *inner[1:])]
    elif e[0] == "exp":
        inner.append(parts[e] < 1e-300)
    return np.any(np.broadcast_arrays(~(np.abs(parts[e] * 1.0) < _HUGE), *inner), axis=0)


@np.errstate(all="ignore")
def search(e, seed=0):
    points, direction = _cuts(e, np.random.default_rng(seed))
    offsets = np.array([-_FAR, -_NEAR, _NEAR, _FAR])[:, None]
    parts = _parts(e, points[:, None] + direction[:, None] * offsets)
    far_below, below, above, far_above = parts[e] * 1.0
    step = np.abs(above - below)
    drift = np.abs(far_below - below) + np.abs(far_above - above)
    jumps = (step > 1e-5 * np.maximum(1, np.abs(above))) & (drift < 0.05 * step)
    jumps &= np.isfinite(step)
    wild = _is_wild(e, parts).any(0)
    first = lambda mask: dict(zip(VARIABLES, points[:, mask][:, 0].round(6).tolist(), strict=True))
    return Found(*(first(x) if x.any() else None for x in (jumps & ~wild, jumps & wild)))
