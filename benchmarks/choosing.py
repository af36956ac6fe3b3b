"""Variance, time and their product, for each strategy on three models."""

import jax
import jax.numpy as jnp
import numpy as np

import adev_jax as aj
from benchmarks import problems
from benchmarks.contender import jitted
from benchmarks.measure import markdown, number
from benchmarks.workloads import walk

KEYS, ROUNDS = 1024, 20
WEIGHTS = np.linspace(0.5, 1.5, 10, dtype=np.float32)


def flips(logits, strategy):
    """Ten flips that meet in one cost."""
    return (strategy(aj.Bernoulli(logits=logits)) @ WEIGHTS - 2) ** 2


def normals(loc, strategy):
    """Ten normals that meet in one smooth cost."""
    return (strategy(aj.Normal(loc, 1.0)) @ WEIGHTS - 2) ** 2


def _proposal(d):
    return aj.Bernoulli(d.mass(True) * 0.95 + 0.025) if d.discrete else aj.Normal(d.loc, 1.1)


def _rejection(d):
    noise = aj.Normal(jnp.zeros_like(d.loc), 1.0)
    return aj.reparam_reject(noise, lambda e: d.loc + 1.1 * e, d, _proposal(d), 1.1)


MODELS = {
    "Ten flips": (flips, np.zeros(10, np.float32), 1.5 * WEIGHTS),
    "A walk of 100 steps": (
        walk.loss,
        problems.WALK_SCALE,
        problems.slope(problems.walk_mean, problems.WALK_SCALE),
    ),
    "Ten normals": (normals, np.zeros(10, np.float32), -4 * WEIGHTS),
}
STRATEGIES = {
    "`reparam`": (aj.reparam, 1),
    "`implicit`": (aj.implicit, 1),
    "`reparam_reject`": (_rejection, 1),
    "`reinforce`": (aj.reinforce, 1),
    "`reinforce`, 4 samples": (aj.reinforce, 4),
    "`leave_one_out(4, d)`": (lambda d: aj.leave_one_out(4, d), 1),
    "`importance`": (lambda d: aj.importance(d, _proposal(d)), 1),
    "`enum`": (aj.enum, 1),
    "`weak`": (aj.weak, 1),
    "`weak(d, 4)`": (lambda d: aj.weak(d, 4), 1),
    "`disarm`": (aj.disarm, 1),
    "`sample`": (aj.sample, 1),
}


def contenders(loss, theta):
    """Those strategies that serve the model."""
    found = {}
    for name, (strategy, samples) in STRATEGIES.items():
        grad = aj.grad_estimate(loss, num_samples=samples)
        one = lambda key, theta, grad=grad, strategy=strategy: grad(theta, key, strategy)
        if name == "`reparam_reject`" and loss is not normals:
            continue
        try:
            # An exact estimate ignores its key, so each gets its own copy of theta to work on.
            run = jitted(jax.vmap(one), np.stack([theta] * KEYS), keys=KEYS)
            run(0)
        except aj.UnsupportedError:
            continue
        found[name] = run
    return found


def main():
    for model, (loss, theta, truth) in MODELS.items():
        runs = contenders(loss, theta)
        rounds = [{name: run(i) for name, run in runs.items()} for i in range(1, ROUNDS + 1)]
        rows = []
        for name in runs:
            time = 1e6 * np.median([x[name][0] for x in rounds]) / KEYS
            grads = np.concatenate([x[name][1].reshape(KEYS, -1) for x in rounds])
            variance, error = grads.var(0).sum().round(9), np.abs(grads.mean(0) - truth)
            right = (error <= 5 * grads.std(0) / len(grads) ** 0.5 + 1e-4).all()
            figures = map(number, (variance, time, variance * time))
            rows.append([name, *figures, "right" if right else "wrong"])
        columns = model, "Variance", "Time (µs)", "Product", "Mean"
        print(markdown(columns, rows), end="\n\n")


if __name__ == "__main__":
    main()
