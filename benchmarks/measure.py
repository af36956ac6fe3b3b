"""Runs contenders in turn, and checks that each one's mean is right."""

from dataclasses import dataclass

import numpy as np

SLOW, SLOW_ROUNDS = 0.2, 30


@dataclass
class Figures:
    """What is reported of one contender. Times are in seconds."""

    time: float = np.nan
    first_call: float = np.nan
    variance: float = np.nan
    verdict: str = ""
    mean: np.ndarray | float = np.nan
    stderr: np.ndarray | float = np.nan

    @property
    def work(self):
        """Variance times time: the error that is left after a fixed time."""
        return self.variance * self.time


def measure(contenders, truth, rounds):
    """The figures of each contender, over interleaved rounds."""
    figures, runs = {}, {}
    for name, run in contenders.items():
        try:
            figures[name], runs[name] = Figures(first_call=run(0)[0]), []
        except RuntimeError as error:
            figures[name] = Figures(verdict=str(error))
    for i in range(1, rounds + 1):
        for name in np.random.default_rng(i).permutation(list(runs)):
            if i <= SLOW_ROUNDS or runs[name][-1][0] < SLOW:
                runs[name].append(contenders[name](i))
    for name, results in runs.items():
        times, grads = zip(*results, strict=True)
        figures[name].time = float(np.median(times))
        figures[name].variance = float(np.var(grads, 0, ddof=1).sum())
        figures[name].mean = np.mean(grads, 0)
        figures[name].stderr = np.std(grads, 0, ddof=1) / np.sqrt(len(grads))
        figures[name].verdict = _verdict(np.array(grads), truth)
    return figures


def _verdict(grads, truth):
    """A z-test along the true gradient."""
    along = grads @ truth / (truth @ truth)
    margin = 5 * along.std(ddof=1) / np.sqrt(len(along)) + 5e-3
    if not abs(along.mean() - 1) <= margin:
        return f"biased ({along.mean():.2f}x)"
    return "right" if margin < 0.5 else "too noisy to tell"


def markdown(columns, rows):
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def number(x):
    if not np.isfinite(x):
        return "-"
    return f"{float(f'{x:.3g}'):,.0f}" if 100 <= x < 1e6 else f"{x:.3g}"
