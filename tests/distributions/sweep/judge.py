"""One case of the sweep, and its verdict."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

import adev_jax as aj
from tests.truth import KEY, Z, rows

LOSSES = "smooth", "jumping", "moving"
"""The last is the jump, at a level that is one more parameter. It may always be refused."""
AGREE, REFUSED, NOISY, WRONG = VERDICTS = "agree", "refused", "too noisy", "wrong"
RUNS, STEP, NODES = 40_000, 1e-5, 20_000
ROUNDING = 1e-3
"""The relative error that is put down to float32."""


class Case(NamedTuple):
    """`read` of a draw of `build(*theta)` has the law `truth(*theta)`, at two settings."""

    build: Callable
    truth: Callable
    """Gives a CDF, or a distribution of SciPy."""
    ordinary: tuple | None
    extreme: tuple | None = None
    read: Callable = lambda x: x
    at: tuple | None = None
    """Where the losses rise at the extreme, and over what width, if not at the quartiles."""
    refuses: str = ""
    """The losses, or the settings, at which a refusal is expected. Any other is wrong."""
    forward: bool = False
    """Whether to use forward mode, because a reverse pass for each run would not fit in memory."""


def cdf_of(law):
    if hasattr(law, "pmf"):

        def stepped(x):
            whole, where = np.unique(np.floor(x), return_inverse=True)
            return law.cdf(whole)[where].reshape(np.shape(x))

        return stepped
    return getattr(law, "cdf", law)


def _quantile(cdf, level):
    low, high = -1.0, 1.0
    while cdf(np.array(low)) >= level:
        low *= 2
    while cdf(np.array(high)) < level:
        high *= 2
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if cdf(np.array(middle)) < level else (low, middle)
    return high


def _place(cdf):
    """A point with mass on both sides and none on it, and the width of the distribution."""
    low, centre, high = (_quantile(cdf, level) for level in (0.1, 0.45, 0.9))
    width = (high - low) / 4 or 0.5
    below, above = (cdf(np.array(centre + side * 1e-6 * width)) for side in (-1, 1))
    if above - below > 1e-4:
        centre += min(width, 0.5) * (1 if above < 0.9 or below == 0 else -1) * 0.7
    return float(np.float32(centre)), float(np.float32(width))


def _mean(cdf, loss, centre, width):
    if loss != "smooth":
        return 1 - float(cdf(np.array(centre)))
    levels = (np.arange(NODES) + 0.5) / NODES
    return 1 - float(np.mean(cdf(centre + width * special.logit(levels))))


def _parts(theta, loss):
    """The parameters of the distribution, and the level in widths."""
    return (theta[:-1], theta[-1] - 1) if loss == "moving" else (theta, 0)


def _truth(case, theta, loss, at):
    """The mean of the loss, then its derivative in the logarithm of each parameter."""

    def mean(theta):
        own, level = _parts(theta, loss)
        return _mean(cdf_of(case.truth(*own)), loss, at[0] + level * at[1], at[1])

    steps = STEP * np.diag(theta)
    return np.array([mean(theta), *((mean(theta + h) - mean(theta - h)) / 2 / STEP for h in steps)])


def judge(case, setting, loss):
    """The verdict, and a line that backs it."""
    theta = np.float32(getattr(case, setting)).astype(np.float64)
    with np.errstate(all="ignore"):
        at = case.at if case.at and setting == "extreme" else _place(cdf_of(case.truth(*theta)))
        theta = np.append(theta, 1) if loss == "moving" else theta
        truth = _truth(case, theta, loss, at)

    def program(theta):
        own, level = _parts(theta, loss)
        x = (jnp.asarray(case.read(aj.sample(case.build(*own))), float) - at[0]) / at[1]
        return jax.nn.sigmoid(x) if loss == "smooth" else 1.0 * (x > level)

    options = {"num_samples": 1 + (loss != "smooth")}
    both, mean_of = aj.value_and_grad_estimate(program, **options), aj.estimate(program, **options)
    if case.forward:
        both = lambda theta, key: (mean_of(theta, key), jax.jacfwd(mean_of)(theta, key))
    try:
        samples = rows(lambda key: both(jnp.float32(theta), key), RUNS) * np.append(1, theta)
        if not np.isfinite(samples).all():
            both(jnp.float32(theta), KEY)  # Under `jit`, a refusal is a NaN.
            return WRONG, f"{(~np.isfinite(samples)).any(1).sum()} estimates are not finite"
    except aj.AdevError as refusal:
        expected = loss == "moving" or case.refuses in (setting, loss)
        return REFUSED if expected else WRONG, str(refusal).splitlines()[0][:90]
    mean, margin = samples.mean(0), Z * samples.std(0) / np.sqrt(RUNS)
    margin[0] += Z / RUNS  # A loss in [0, 1] that no run saw change has no measured variance.
    scale = np.abs(truth[1:]).max()
    line = f"{mean} +- {margin / Z}, truth {truth}"
    if (np.abs(mean - truth) > margin + ROUNDING * (np.abs(truth) + scale / 10) + 1e-9).any():
        return WRONG, line
    return NOISY if margin[1:].max() > max(scale / 4, 1e-9) else AGREE, line
