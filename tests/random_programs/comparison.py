"""Compares the estimates of a program with the oracle, in standard errors.

A first stage samples until a bias of `_AIM` would show, if that is cheap, and then on until one of
`_ENOUGH` would. A program that is then `_SUSPECT` standard errors out is tried again on many more,
fresh keys and a finer quadrature, and that stage decides.
"""

from typing import NamedTuple

import numpy as np

import adev_jax as aj
from tests.random_programs.oracle import Oracle, highest
from tests.random_programs.sampling import sampler
from tests.truth import Z

STATUSES = "unbiased", "biased", "too noisy", "refused rightly", "refused though sound"
_AIM, _ENOUGH = 0.1, 0.25
"""Fractions of the largest derivative of the highest order."""
_CHEAP_ROUNDS, _MAX_ROUNDS, _SECOND_STAGE = 8, 256, 8
_SUSPECT = 3.5


class Verdict(NamedTuple):
    """`status` is one of `STATUSES`."""

    status: str
    detail: str


def judge(program):
    """Whether the value and the derivatives that are estimated have the right means."""
    try:
        sample = sampler(program)
    except aj.AdevError as error:
        return Verdict("refused rightly" if program.excuses else "refused though sound", str(error))
    trial = _Trial(sample, oracle := Oracle(program), first=0)
    trial.extend(1)
    trial.extend_until(_AIM, _CHEAP_ROUNDS)
    trial.extend_until(_ENOUGH, _MAX_ROUNDS)
    if not trial.agrees(_SUSPECT) and np.isfinite(trial.samples).all():
        oracle.refine(tolerance=1e-3, rules=3)
        oracle.sample_if_unconverged(tolerance=0.02, z=Z)
        rounds, trial = trial.rounds, _Trial(sample, oracle, first=_MAX_ROUNDS)
        trial.extend(min(_SECOND_STAGE * rounds, 2 * _MAX_ROUNDS))
    if not trial.agrees(Z):
        return Verdict("biased", str(trial))
    return Verdict("unbiased" if trial.resolution() <= _ENOUGH else "too noisy", str(trial))


class _Trial:
    """The estimates of consecutive rounds, from the round numbered `first`."""

    def __init__(self, sample, oracle, first):
        self.sample, self.oracle, self.first = sample, oracle, first
        self.rounds, self.samples = 0, np.zeros((0, len(oracle.truth)))

    def extend(self, rounds):
        more = (self.sample(self.first + i) for i in range(self.rounds, rounds))
        self.rounds, self.samples = rounds, np.vstack([self.samples, *more])

    def extend_until(self, resolution, rounds):
        while self.rounds < rounds and self.resolution() > resolution:
            self.extend(min(self.rounds + 1 + self.rounds // 2, rounds))

    def margin(self, z):
        with np.errstate(invalid="ignore"):
            return z * self.samples.std(0) / np.sqrt(len(self.samples)) + self.oracle.error

    def agrees(self, z):
        if not np.isfinite(self.samples).all():
            return False
        return (np.abs(self.samples.mean(0) - self.oracle.truth) <= self.margin(z)).all()

    def resolution(self):
        """The smallest bias that would show, as a fraction of the largest derivative."""
        return highest(self.oracle.program, self.margin(Z)).max() / self.oracle.scale

    def __str__(self):
        with np.errstate(invalid="ignore"), np.printoptions(precision=4, suppress=True):
            mean, truth, margin = self.samples.mean(0), self.oracle.truth, self.margin(Z)
            return f"mean {mean}, truth {truth}, margin {margin}, {len(self.samples)} keys"
