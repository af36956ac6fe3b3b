"""Compares the estimates of a program with the oracle, in standard errors.

A first stage samples until a bias of `_AIM` would show. A program that is then `_SUSPECT` standard
errors out is tried again on many more, fresh keys and a finer quadrature, and that stage decides.
"""

from contextlib import suppress
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import adev_jax as aj
from tests.random_programs.compilation import quickly_compiled
from tests.random_programs.oracle import TooManyWorlds, sampled_truths, truth
from tests.random_programs.quadrature import POINTS
from tests.random_programs.syntax import THETA
from tests.random_programs.translation import as_loss
from tests.truth import Z

_KEYS, _MAX_ROUNDS, _SECOND_STAGE = 2048, 16, 8
_SUSPECT = 3.5
_FINER = 5, 7, 9, 14, 20, 40, 80, 160
_AIM, _ENOUGH = 0.1, 0.25
"""Fractions of the largest entry of the gradient. Past the second, a test is under-powered."""
_ROUNDING, _CONVERGED = 2e-5, 0.02


class Verdict(NamedTuple):
    """`status` is "unbiased", "under-powered", "refused" or "biased"."""

    status: str
    detail: str


def judge(program):
    """Whether the value and the gradient that are estimated for a program have the right means."""
    try:
        sample = _sampler(program)
    except aj.AdevError as error:
        return Verdict("refused", str(error))
    oracle = _Oracle(program, [POINTS - 1, POINTS])
    rounds = [sample(0)]
    while len(rounds) < _MAX_ROUNDS and oracle.resolution(np.concatenate(rounds)) > _AIM:
        rounds += [sample(len(rounds) + i) for i in range(len(rounds))]
    samples = np.concatenate(rounds)
    if not oracle.agrees(samples, _SUSPECT):
        oracle = _Oracle(program, _FINER)
        oracle.sample_if_unconverged(program)
        fresh = range(_MAX_ROUNDS, _MAX_ROUNDS + _SECOND_STAGE * len(rounds))
        samples = np.concatenate([sample(i) for i in fresh])
    detail = (
        f"mean {samples.mean(0)}, truth {oracle.truth}, margin {oracle.margin(samples, Z)}, "
        f"{len(samples)} keys"
    )
    if not oracle.agrees(samples, Z):
        return Verdict("biased", detail)
    return Verdict("unbiased" if oracle.resolution(samples) <= _ENOUGH else "under-powered", detail)


class _Oracle:
    """The truth by the finest rule that fits. The two rules before it measure its error."""

    def __init__(self, program, sizes):
        truths = []
        with suppress(TooManyWorlds):
            for points in sizes:
                truths.append(truth(program, points))
        self.truth = truths[-1]
        rounding = _ROUNDING * (1 + np.abs(self.truth).max())
        self.error = np.abs(self.truth - truths[-3:]).max(0) + rounding

    def sample_if_unconverged(self, program):
        """Gauss rules do not converge on an integrand that oscillates fast. Monte Carlo does."""
        if self.error.max() > _CONVERGED * np.abs(self.truth).max():
            with suppress(TooManyWorlds):
                rows = np.concatenate([sampled_truths(program, seed, 200) for seed in range(1000)])
                self.truth, self.error = rows.mean(0), Z * rows.std(0) / np.sqrt(len(rows))

    def margin(self, samples, z):
        return z * samples.std(0) / np.sqrt(len(samples)) + self.error

    def agrees(self, samples, z):
        """False also if an estimate is not finite."""
        return (np.abs(samples.mean(0) - self.truth) <= self.margin(samples, z)).all()

    def resolution(self, samples):
        """The smallest bias of the gradient that would show, relative to its largest entry."""
        return self.margin(samples, Z)[1:].max() / max(np.abs(self.truth[1:]).max(), 1e-12)


def _sampler(program):
    """A function from the number of a round to its estimates: rows of a value and a gradient."""
    loss, options = as_loss(program), dict(program.options)

    def estimate(theta, key):
        if not program.forward:
            value, gradient = aj.value_and_grad_estimate(loss, **options)(tuple(theta), key)
            return jnp.stack([value, *gradient])
        along = lambda tangent: aj.jvp_estimate(loss, **options)(tuple(theta), tuple(tangent), key)
        return jnp.append(*jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(theta))))

    def one_round(theta, key_data):
        return jax.vmap(estimate, (None, 0))(theta, jax.random.wrap_key_data(key_data))

    def arguments(number):
        return np.float32(THETA), np.random.default_rng(number).integers(
            2**32, None, (_KEYS, 2), "u4"
        )

    compiled = quickly_compiled(one_round, *arguments(0))
    return lambda number: np.asarray(compiled(*arguments(number)), np.float64)
