"""Thresholds that move: `sample` beside hand-written estimators and central differences."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import adev_jax as aj
from benchmarks.contender import jitted
from benchmarks.measure import markdown, measure, number
from benchmarks.workloads import barrier, boundaries, inventory

SAMPLES, ROUNDS = 4096, 400
PICKS = {"every boundary": None, "4 by weight": 4, "1 by weight": 1}
STEPS = 0.01, 0.1
"""Of the central differences, as fractions of each parameter."""


def differences(mean, theta, step):
    moves = step * jnp.diag(theta)
    return jax.vmap(lambda h: mean(theta + h) - mean(theta - h))(moves) / (2 * step * theta)


def contenders(model):
    """Ours, the plain and the tuned estimators by hand, and the biased ones."""
    noise = partial(model.noise, samples=SAMPLES)
    mean = lambda key: lambda theta: model.simulated(theta, noise(key)).mean()

    def plain(count, key, theta):
        one = partial(boundaries.plain, model, theta, count=count)
        return jax.vmap(one)(jax.random.split(key, SAMPLES)).mean(0)

    def tuned(count, key, theta):
        key, own = jax.random.split(key)
        return model.tuned(theta, noise(key), own, count)

    ours = aj.grad_estimate(model.loss, num_samples=SAMPLES)
    found = {"adev_jax": lambda key, theta: ours(theta, key)}
    for fn in plain, tuned:
        found |= {f"{fn.__name__}, {which}": partial(fn, n) for which, n in PICKS.items()}
    if model is barrier:
        found["tuned, held still"] = lambda key, theta: barrier.held(theta, noise(key))
    found["pathwise alone"] = lambda key, theta: jax.grad(mean(key))(theta)
    for step in STEPS:
        central = lambda key, theta, step=step: differences(mean(key), theta, step)
        found[f"central differences, {step:.0%}"] = central
    return found


def main():
    ratios, rows = [], []
    for name, model in {"inventory": inventory, "barrier": barrier}.items():
        theta = jnp.array(model.THETA)
        truth = np.asarray(jax.grad(model.exact)(theta), np.float64)
        found = measure({k: jitted(x, theta) for k, x in contenders(model).items()}, truth, ROUNDS)
        share = lambda x, truth=truth: 100 * np.linalg.norm(x) / np.linalg.norm(truth)
        for i, (contender, x) in enumerate(found.items()):
            figures = map(number, (1e3 * x.time, SAMPLES * x.variance, x.work))
            error = f"{share(x.mean - truth):.2f} ± {share(x.stderr):.2f}"
            rows.append([name * (i == 0), contender, *figures, error])
        best = lambda kind, found=found: min(x.work for k, x in found.items() if k.startswith(kind))
        ratios.append([name, *(f"{number(best('adev') / best(x))}x" for x in ("plain", "tuned"))])
    columns = "Workload", "Contender", "Time (ms)", "Variance", "Variance x s", "Bias (%)"
    print(
        markdown(("Variance x time", "Over the best plain", "Over the best tuned"), ratios),
        end="\n\n",
    )
    print(markdown(columns, rows))


if __name__ == "__main__":
    main()
