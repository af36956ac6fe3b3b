"""The gradient of a hidden Markov model's likelihood, beside a forward algorithm and two peers."""

import time

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

from benchmarks.measure import markdown, number
from benchmarks.workloads import markov

SEQUENCES, STEPS, ROUNDS = 32, 1000, 30
CASES = {
    "By hand": (markov.by_hand, STEPS),
    "`log_evidence`": (markov.ours, STEPS),
    "`dynamax`": (markov.dynamax, STEPS),
    "NumPyro with `funsor`": (markov.numpyro, STEPS),
    "By hand, 10,000 steps": (markov.by_hand, 10 * STEPS),
    "`log_evidence`, 10,000 steps": (markov.ours, 10 * STEPS),
}


def timed(fn, *args):
    start = time.perf_counter()
    result = jax.block_until_ready(fn(*args))
    return time.perf_counter() - start, result


def prepared(likelihood, steps):
    """The seconds to trace and compile a gradient, and a function that times it."""
    jax.clear_caches()
    args = markov.problem(SEQUENCES, steps)
    seconds, grad = timed(lambda: jax.jit(jax.grad(likelihood)).lower(*args).compile())
    truth = ravel_pytree(jax.grad(markov.by_hand)(*args))[0]
    np.testing.assert_allclose(ravel_pytree(grad(*args))[0], truth, atol=2e-3 * abs(truth).max())
    return seconds, lambda: timed(grad, *args)[0]


def main():
    compiles, runs = zip(*(prepared(*case) for case in CASES.values()), strict=True)
    times = np.min([[run() for run in runs] for _ in range(ROUNDS)], 0)
    rows = [
        [name, number(1e3 * run), f"{number(run / times[0])}x", number(first)]
        for name, run, first in zip(CASES, times, compiles, strict=True)
    ]
    print(markdown(("Estimator", "Time (ms)", "Time / by hand", "Trace and compile (s)"), rows))


if __name__ == "__main__":
    main()
