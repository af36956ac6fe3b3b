"""The mean of a program and its derivatives, by central differences of a quadrature in NumPy.

A truth is a row: the mean, its slopes along `program.basis`, and at second order their slopes along
`program.direction`.
"""

from contextlib import suppress

import numpy as np

from tests.random_programs import syntax as s
from tests.random_programs.quadrature import POINTS
from tests.random_programs.worlds import TooManyWorlds, Worlds

_STEP, _CHEAP_WORLDS, _MAX_WORLDS = 2e-4, 2**20, 2**23
_SIZES = POINTS - 1, POINTS, 7, 9, 14, 20, 40, 80
_ROUNDING = 2e-5


def truth(program, points, limit=_MAX_WORLDS):
    """The truth by Gauss rules of this many points."""
    return _truths(program, points, 1, limit)[0]


def sampled_truths(program, seed, count):
    """Independent estimates of `truth`, in which continuous draws are sampled."""
    rng = np.random.default_rng(seed)
    return _truths(program, lambda: rng.random((count, 1)), count, _MAX_WORLDS)


def highest(program, row):
    """The derivatives of the highest order in a row."""
    return row[-len(program.basis) :]


def _truths(program, points, count, limit):
    basis, along = program.basis, np.array(program.direction)
    centres = [along, -along] if program.order == 2 else [0 * along]
    steps = [0 * along, *(c + sign * b for c in centres for sign in (1, -1) for b in basis)]
    thetas = s.THETA + _STEP * np.array(steps)
    holds = any(_holds(x) for x in s.walk(program))
    worlds = Worlds(points, limit, holds, 2, count * len(steps))
    means = worlds.mean(program.body, dict(enumerate(thetas.T))) * np.ones((count, len(steps)))
    around = means[:, 1:].reshape(count, len(centres), 2, len(basis))
    slopes = (around[:, :, 0] - around[:, :, 1]) / (2 * _STEP)
    curvatures = [(slopes[:, 0] - slopes[:, 1]) / (2 * _STEP)] if program.order == 2 else []
    return np.hstack([means[:, :1], slopes.mean(1), *curvatures])


def _holds(x):
    return getattr(x, "operation", None) == "hold" or not getattr(x, "credit", True)


class Oracle:
    """A truth and its error, which is how far the rules before the last one are from it."""

    def __init__(self, program):
        self.program, self._rows = program, []
        self.refine(tolerance=1e-3, rules=2, limit=_CHEAP_WORLDS)

    @property
    def scale(self):
        """The largest derivative of the highest order."""
        return max(np.abs(highest(self.program, self.truth)).max(), 1e-12)

    def refine(self, tolerance, rules, limit=_MAX_WORLDS):
        """Takes finer rules, while they fit, until the last few agree to a fraction of `scale`."""
        with suppress(TooManyWorlds):
            for points in _SIZES[len(self._rows) :]:
                self._rows.append(row := truth(self.program, points, limit))
                self._set(row, np.abs(row - self._rows[-rules:]).max(0))
                if len(self._rows) >= rules and self.error.max() <= tolerance * self.scale:
                    return

    def sample_if_unconverged(self, tolerance, z):
        """Gauss rules do not converge on an integrand that oscillates fast. Monte Carlo does."""
        if self.error.max() > tolerance * self.scale:
            with suppress(TooManyWorlds):
                rows = np.vstack([sampled_truths(self.program, seed, 200) for seed in range(500)])
                self._set(rows.mean(0), z * rows.std(0) / np.sqrt(len(rows)))

    def _set(self, row, error):
        self.truth, self.error = row, error + _ROUNDING * (1 + np.abs(row).max())
