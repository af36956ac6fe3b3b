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

ROUNDS, KEY = 8, jax.random.key(0)
IMAGES = vae.problem(False)[1][:16]


def autoencoder(params, draw, x=IMAGES):
    logits = digits.encode(params, x)
    decoded = digits.decode(params, 1.0 * draw(aj.Bernoulli(logits=logits)))
    return jnp.mean(digits.divergence(logits) - aj.Bernoulli(logits=decoded).log_prob(x).sum(-1))


def _by_draw(loss):
    return lambda theta, draw: loss(theta, draw)


MODELS = {
    "ten flips": (_by_draw(choosing.flips), np.zeros(10), 1024),
    "a walk": (_by_draw(walk.loss), problems.WALK_SCALE, 256),
    "ten normals": (_by_draw(choosing.normals), np.zeros(10), 1024),
    "Game of Life": (simulators.life, 0.5, 64),
    "epidemic": (simulators.epidemic, np.array([0.03, 0.1]), 16),
    "inventory": (simulators.inventory, np.array([10.0, 40.0]), 256),
    "Gillespie": (simulators.births_and_deaths, np.array([10.0, 1.0]), 256),
    "maximum cut": (simulators.cut, np.linspace(-1, 1, 60), 256),
    "policy": (_by_draw(policy.loss), np.array(policy.THETA), 256),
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


def figures(loss, theta, count):
    """The variance of one estimate, and its least CPU time."""
    one = lambda theta, key: ravel_pytree(aj.grad_estimate(loss)(theta, key))[0]
    run = jax.jit(lambda theta, key: jax.vmap(one, (None, 0))(theta, jax.random.split(key, count)))
    grads, times = [], []
    for i in range(1 + ROUNDS):
        start = time.process_time()
        grads.append(np.asarray(run(theta, jax.random.fold_in(KEY, i))))
        times.append(time.process_time() - start)
    return float(np.concatenate(grads).var(0, ddof=1).sum()), min(times) / count


def compare(model, theta, count):
    """The best named strategy; then the products of `sample` and of `tune`, relative to that."""
    theta, named = jax.tree.map(lambda x: jnp.asarray(x, jnp.float32), theta), {}
    for name, strategy in NAMED.items():
        with contextlib.suppress(aj.AdevError):
            named[name] = np.prod(figures(partial(model, draw=strategy), theta, count))
    loss, best = partial(model, draw=aj.sample), min(named, key=named.get)
    losses = [loss, aj.tune(loss, theta, KEY, progress=False)]
    return best, [np.prod(figures(x, theta, count)) / named[best] for x in losses]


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
