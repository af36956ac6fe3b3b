"""An importance-weighted bound with no annotation, beside VIMCO by hand."""

from functools import partial

import jax
import numpy as np

import adev_jax as aj
from benchmarks.contender import jitted
from benchmarks.measure import markdown, number
from benchmarks.workloads import bound
from examples import vae

ROUNDS = 300
LOSSES = {"an array": bound.as_an_array, "`vmap`": bound.under_vmap}


def contenders(params, x, particles):
    def ours(loss):
        grad = aj.grad_estimate(partial(loss, particles=particles))
        return lambda key, params, x: grad(params, key, x)

    by_hand = lambda key, params, x: jax.grad(bound.by_hand)(params, key, x, particles)
    grads = [by_hand, *map(ours, LOSSES.values())]
    return [jitted(grad, params, x, summary=lambda grad: grad["encoder"]) for grad in grads]


def compare(runs):
    """The least seconds of each contender, and its variance, over interleaved rounds."""
    times, sums, squares = np.zeros((ROUNDS, len(runs))), [0] * len(runs), np.zeros(len(runs))
    for i in range(ROUNDS):
        for j in np.random.default_rng(i).permutation(len(runs)):
            times[i, j], grad = runs[j](i)
            sums[j], squares[j] = sums[j] + grad, squares[j] + np.square(grad).sum()
    return times.min(0), (squares - np.square(sums).sum(1) / ROUNDS) / (ROUNDS - 1)


def main():
    params, x, rows = vae.init(jax.random.key(0)), vae.load_digits()[0][::40], []
    for particles in 5, 50:
        times, variances = compare(contenders(params, x, particles))
        rows.append([f"{particles}, by hand", number(1e3 * times[0]), number(variances[0]), *"--"])
        for name, time, variance in zip(LOSSES, times[1:], variances[1:], strict=True):
            slower, noisier = time / times[0], variance / variances[0]
            figures = number(1e3 * time), number(variance), f"{slower:.2f}x", f"{noisier:.2f}x"
            rows.append([f"{particles}, as {name}", *figures])
    ratios = "Time / by hand", "Variance / by hand"
    print(markdown(("Particles", "Time (ms)", "Variance", *ratios), rows))


if __name__ == "__main__":
    main()
