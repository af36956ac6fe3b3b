"""Looks for what the static check cannot see: infinities, heavy tails and wrong assumptions."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from adev_jax.core.graph import Op
from adev_jax.estimators.program import trace_loss
from adev_jax.tools.nonfinite.search import first_lines
from adev_jax.tools.repeats import Moments, Repeats
from adev_jax.tools.table import Table
from adev_jax.transforms.arguments import Arguments

_Z, _SHOWN, _DIRECTIONS, _REPLAYS = 5.0, 12, 4, 4
_NO_LINE = "No line could be named. Look at the arguments, and for a log, root or quotient of zero."


class Diagnosis(Table):
    """What `diagnose` found."""

    mean: Any
    """The mean gradient, shaped like `theta`."""
    stderr: Any
    """Its standard error."""
    ok: bool
    """Whether no problem was found."""


def diagnose(
    loss: Callable[..., Any],
    theta: Any,
    key: Array,
    *args: Any,
    num_samples: int = 10_000,
    **kwargs: Any,
) -> Diagnosis:
    """Make many gradient estimates, and report whether their mean can be trusted.

    The report is printable, and has `.mean`, `.stderr` and `.ok`. It is not ok if an estimate is
    not finite, if the tails are too heavy for a standard error to mean anything, or if the gradient
    disagrees with finite differences of the value. For a value or a gradient that is not finite,
    it names the first line of the program that made it so.

    Examples:
        >>> import jax, jax.numpy as jnp, adev_jax as aj
        >>> wild = lambda mu: jnp.log(jnp.abs(aj.normal_reparam(mu, 1.0)))
        >>> aj.diagnose(wild, 0.5, jax.random.key(0)).ok
        False
    """
    repeats = Repeats(loss, Arguments(theta, args, kwargs), key, num_samples)
    moments, series, broken = Moments(), [], []
    for estimates in repeats.estimates():
        broken += (moments.count + np.flatnonzero(~np.isfinite(estimates).all(1))).tolist()
        moments.add(rows := estimates[:, 1:])
        series.append(
            rows if rows.shape[1] <= _SHOWN else np.linalg.norm(rows, axis=1, keepdims=True)
        )
    if broken:
        keys = [repeats.key_of(row) for row in broken[:_REPLAYS]]
        problems = [f"{len(broken):,} estimates are not finite."]
        problems += first_lines(loss, repeats.arguments, keys) or [_NO_LINE]
    else:
        problems = [*_heavy_tails(np.concatenate(series)), *_disagreements(repeats)]
    problems += _frozen_noise(loss, repeats.arguments)
    names = _names(repeats.arguments)
    shown = np.sort(np.argsort(-moments.stderr, kind="stable")[:_SHOWN])
    table = [[names(i), f"{moments.mean[i]:.5g}", f"{moments.stderr[i]:.2g}"] for i in shown]
    heading = f"{'Not ok' if problems else 'Ok'}, from {num_samples:,} gradient estimates."
    more = [f"These are the noisiest of {moments.mean.size:,} entries."] * (
        moments.mean.size > _SHOWN
    )
    report = Diagnosis(heading, ("entry", "mean", "stderr"), table, more + problems)
    report.mean, report.stderr = map(repeats.like_theta, (moments.mean, moments.stderr))
    report.ok = not problems
    return report


def _names(arguments: Arguments) -> Callable[[int], str]:
    leaves, names = arguments.leaves, arguments.names(len(arguments.leaves))
    starts = np.cumsum([0, *(leaves[i].size for i in arguments.parameters)])

    def name(entry: int) -> str:
        which = int(np.searchsorted(starts, entry, "right")) - 1
        i = arguments.parameters[which]
        index = [int(x) for x in np.unravel_index(entry - starts[which], leaves[i].shape)]
        return names[i].strip("`") + (str(index) if index else "")

    return name


def _frozen_noise(loss: Callable[..., Any], arguments: Arguments) -> Iterator[str]:
    """A program with no draw that calls `jax.random` sees the same noise in every run."""
    block, _, _ = trace_loss(arguments.bind(loss), arguments.leaves)
    for node in () if block.draws else block.walk():
        if isinstance(node, Op) and node.name.startswith("random_"):
            yield (
                f"The program makes no draw, and {node.source.line} samples from a fixed key, so "
                "every run sees the same noise. Use `sample(d)`, or `random_key()` for the key."
            )
            return


def _heavy_tails(series: np.ndarray) -> Iterator[str]:
    """Hill's estimate of the tail's shape, at two depths, so that a rare outcome is not a tail."""
    wide, narrow = int(3 * len(series) ** 0.5), int(len(series) ** 0.5 / 2)
    for column in series.T if narrow >= 5 else ():
        largest = np.sort(np.abs(column - np.median(column)))[::-1]
        if largest[wide] > 0:
            shapes = [np.log(largest[:m] / largest[m]).mean() for m in (wide, narrow)]
            if shapes[0] > 0.7 and shapes[1] > 0.5:
                yield (
                    f"The tails are too heavy to trust (Pareto shape {shapes[0]:.2f} > 0.7): the "
                    "mean may not exist. Look for a pole that draws come near, or try `reinforce`."
                )
                return


def _disagreements(repeats: Repeats) -> Iterator[str]:
    """Compare a difference of values with the gradient at a uniform point between them.

    The two have the same mean for a step of any length, so curvature raises no false alarm.
    """
    point = repeats.point

    def compare(key: Array, step: Array) -> Array:
        key, where = jax.random.split(key)
        inside = point + step * jax.random.uniform(where, (), point.dtype, -1, 1)
        values, grads = jax.vmap(repeats.at, (0, None))(
            jnp.stack([point + step, point - step, inside]), key
        )
        return jnp.stack([(values[0] - values[1]) / 2, grads[2] @ step, jnp.abs(values[0])])

    batched = jax.jit(jax.vmap(compare, (0, None)))
    random = np.random.default_rng(0).choice([-1, 1], (_DIRECTIONS, point.size)) / point.size**0.5
    for direction in np.eye(point.size) if point.size <= _SHOWN else random:
        step = 0.1 * direction * np.maximum(np.abs(point), 0.5)
        for shrink in 4.0 ** -np.arange(6):  # Until both ends are inside the domain.
            rows = np.concatenate(
                list(repeats.chunks(batched, (shrink * step).astype(point.dtype)))
            )
            if np.isfinite(rows).all():
                break
        else:
            continue
        gaps, length = rows[:, 0] - rows[:, 1], shrink * np.linalg.norm(step)
        rounding = 16 * np.finfo(point.dtype).eps * rows[:, 2].mean() + 1e-3 * abs(
            rows[:, 1].mean()
        )
        if abs(gaps.mean()) > _Z * gaps.std() / len(gaps) ** 0.5 + rounding:
            by_values, by_gradient = rows[:, :2].mean(0) / length
            yield (
                f"Along one direction the gradient is {by_gradient:.4g}; finite differences give "
                f"{by_values:.4g}. Look at `assume_smooth`, `stop_gradient` and custom derivatives."
            )
            return
