"""Reverse mode through a `while_loop`, beside the same model as a `scan` with a mask."""

from functools import partial

import jax
import jax.numpy as jnp

import adev_jax as aj
from benchmarks.contender import jitted
from benchmarks.measure import markdown, number
from benchmarks.workloads import halting

KEYS, ROUNDS, LANES = 16, 7, 16
KEY = jax.random.key(0)
X = jax.random.normal(KEY, (LANES, halting.WIDTH))
IMAGES = jax.random.uniform(KEY, (LANES, halting.CANVAS, halting.CANVAS))


def samples(count, data, loss):
    return lambda key, theta: aj.grad_estimate(loss, num_samples=count)(theta, key, data)


def batch(data, loss):
    return samples(1, data, lambda theta, xs: jax.vmap(partial(loss, theta))(xs).mean())


def each_key(loss):
    grads = jax.vmap(samples(1, X[0], loss), (0, None))
    return lambda key, theta: grads(jax.random.split(key, LANES), theta)


def mean_over_keys(loss):
    values = jax.vmap(aj.estimate(loss), (None, 0, 0))
    return jax.grad(lambda key, theta: values(theta, jax.random.split(key, LANES), X).mean(), 1)


def long(loss):
    return samples(LANES, X[0], partial(loss, limit=1000, patience=8.0))


NETWORK = halting.network, halting.network_parameters()
AIR = halting.air, halting.air_parameters()
CASES = {
    "network, 1 sample": (*NETWORK, partial(samples, 1, X[0])),
    "network, 16 samples": (*NETWORK, partial(samples, 16, X[0])),
    "network, 256 samples": (*NETWORK, partial(samples, 256, X[0])),
    "network, `vmap` over 16 inputs in the loss": (*NETWORK, partial(batch, X)),
    "network, `vmap` of the gradient over 16 keys": (*NETWORK, each_key),
    "network, gradient of a `vmap` over 16 keys": (*NETWORK, mean_over_keys),
    "network, 16 samples of up to 1,000 steps": (*NETWORK, long),
    "attend-infer-repeat, 1 image": (*AIR, partial(samples, 1, IMAGES[0])),
    "attend-infer-repeat, 16 images": (*AIR, partial(batch, IMAGES)),
}


def compare(model, theta, gradient):
    """The seconds, and the bytes of scratch memory, of the loop and of the scan."""
    grads = [jax.jit(gradient(partial(model, x))) for x in (halting.looped, halting.masked)]
    memory = [x.lower(KEY, theta).compile().memory_analysis().temp_size_in_bytes for x in grads]
    runs = [jitted(grad, theta, summary=lambda _: 0) for grad in grads]
    # Loops of different lengths count alike: each key is timed at its best, and the keys averaged.
    times = [[[run(i)[0] for run in runs] for i in range(KEYS)] for _ in range(ROUNDS)]
    return jnp.array(times).min(0).mean(0).tolist(), memory


def main():
    rows = []
    for name, case in CASES.items():
        (loop, scan), memory = compare(*case)
        figures = map(number, (1e3 * loop, 1e3 * scan, *(x / 1e6 for x in memory)))
        rows.append([name, *figures, f"{number(loop / scan)}x"])
    sizes = "Loop (ms)", "Scan (ms)", "Loop (MB)", "Scan (MB)"
    print(markdown(("Workload", *sizes, "Time: loop / scan"), rows))


if __name__ == "__main__":
    main()
