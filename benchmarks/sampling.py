"""`sample` and `tune`, beside the best named strategy, by variance times time."""

import contextlib
import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree

import adev_jax as aj
from benchmarks import choosing, problems
from benchmarks.measure import markdown, number
from benchmarks.workloads import policy, simulators, vae, walk
from examples import vae as digits

ROUNDS, SECONDS, KEY = 12, 0.1, jax.random.key(0)
IMAGES = vae.problem(False)[1][:16]


def autoencoder(params, draw, x=IMAGES):
    logits = digits.encode(params, x)
    decoded = digits.decode(params, 1.0 * draw(aj.Bernoulli(logits=logits)))
    return jnp.mean(digits.divergence(logits) - aj.Bernoulli(logits=decoded).log_prob(x).sum(-1))


MODELS = {
    "ten flips": (choosing.flips, np.zeros(10), 1024),
    "a walk": (walk.loss, problems.WALK_SCALE, 256),
    "ten normals": (choosing.normals, np.zeros(10), 1024),
    "Game of Life": (simulators.life, 0.5, 64),
    "epidemic": (simulators.epidemic, np.array([0.03, 0.1]), 16),
    "inventory": (simulators.inventory, np.array([10.0, 40.0]), 256),
    "Gillespie": (simulators.births_and_deaths, np.array([10.0, 1.0]), 256),
    "maximum cut": (simulators.cut, np.linspace(-1, 1, 60), 256),
    "policy": (policy.loss, np.array(policy.THETA), 256),
    "VAE": (autoencoder, vae.initial(False), 4),
}
"""Each with its parameters, and how many estimates are made at once."""
NAMED = {
    "`reparam`": aj.reparam,
    "`boundary(d, 4)`": partial(aj.boundary, alternatives=4),
    "`reinforce`": aj.reinforce,
    "`leave_one_out(4, d)`": partial(aj.leave_one_out, 4),
    "`weak(d, 4)`": partial(aj.weak, alternatives=4),
    "`weak(d, 64)`": partial(aj.weak, alternatives=64),
    "`disarm`": aj.disarm,
}
"""`enum` is left out: where it is exact, its product is zero at any cost."""


def products(losses, theta, count):
    """The variance of one estimate times its CPU time, for each loss that is not refused."""
    runs = {}
    for name, loss in losses.items():
        with contextlib.suppress(aj.AdevError):
            runs[name] = jax.jit(partial(_estimates, loss, count)).lower(KEY, theta).compile()
    rounds = [{name: _timed(run, theta, i) for name, run in runs.items()} for i in range(ROUNDS)]
    variance = lambda name: np.concatenate([x[name][1] for x in rounds]).var(0, ddof=1).sum()
    return {name: variance(name) * np.median([x[name][0] for x in rounds]) for name in runs}


def _estimates(loss, count, key, theta):
    one = lambda key: ravel_pytree(aj.grad_estimate(loss)(theta, key))[0]
    return jax.vmap(one)(jax.random.split(key, count))


def _timed(run, theta, i):
    """The CPU time of a call, over enough calls for the clock; and the estimates of one call."""
    key, start, calls = jax.random.fold_in(KEY, i), time.process_time(), 0
    while time.process_time() < start + SECONDS:
        grads, calls = jax.block_until_ready(run(key, theta)), calls + 1
    return (time.process_time() - start) / calls, np.asarray(grads)


def _using(model, strategy):
    return lambda theta: model(theta, strategy)


def compare(model, theta, count):
    """The best named strategy; then the products of `sample` and of `tune`, relative to that."""
    theta = jax.tree.map(lambda x: jnp.asarray(x, jnp.float32), theta)
    losses = {name: _using(model, strategy) for name, strategy in NAMED.items()}
    losses["sample"] = _using(model, aj.sample)
    losses["tuned"] = aj.tune(losses["sample"], theta, KEY, progress=False)
    found = products(losses, theta, count)
    own = found.pop("sample"), found.pop("tuned")
    best = min(found, key=found.get)
    return best, [x / found[best] for x in own]


def epidemic():
    """The variance in each rate, relative to that of the score that is masked by hand."""
    rates, keys = jnp.array([0.03, 0.1]), jax.random.split(KEY, 1000)
    grad = aj.grad_estimate(partial(simulators.epidemic, draw=aj.sample), num_samples=4)
    both = (lax.map(partial(f, rates), keys).var(0) for f in (grad, simulators.epidemic_by_hand))
    return jnp.divide(*both)


def main():
    rows, ratios = [], []
    for name, case in MODELS.items():
        best, own = compare(*case)
        rows.append([name, best, *("exact" if x < 1e-6 else f"{number(x)}x" for x in own)])
        ratios += [own] * bool(own[0] >= 1e-6)
    means = np.exp(np.log(ratios).mean(0))
    rows.append(["geometric mean of the inexact", "", *(f"{number(x)}x" for x in means)])
    print(markdown(("Model", "Best named strategy", "`sample`", "After `tune`"), rows))
    print(f"\nThe epidemic's variances, relative to masks by hand: {epidemic()}")


if __name__ == "__main__":
    main()
