"""How time, memory and compile time grow when one size grows."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np

import adev_jax as aj
from benchmarks.measure import markdown, number
from benchmarks.workloads import coin, particles, policy

KEY = jax.random.key(0)


def _layer(w, x):
    return ((aj.reinforce(aj.Bernoulli(logits=x @ w)).mean(1) - x[:, 0]) ** 2).mean()


def _rollout(samples, steps):
    loss = lambda theta: policy.loss(theta, steps=steps)
    return aj.grad_estimate(loss, num_samples=samples), jnp.array(policy.THETA)


def _network(batch, inputs):
    return (
        aj.grad_estimate(_layer, num_samples=2),
        jnp.zeros((inputs, 100)),
        jnp.ones((batch, inputs)),
    )


def _filter(steps, count):
    return aj.grad_estimate(lambda t, ys: particles.loss(t, ys, count)), 1.0, jnp.zeros(steps)


def _subsampled(size):
    loss = lambda w, x: aj.minibatch(size, 100, lambda i: (aj.normal_reparam(w, 1.0) - x[i]) ** 2)
    return aj.grad_estimate(loss), 1.0, jnp.ones(size)


# What grows, the smaller size, the larger one, and the problem at a size.
CASES = [
    ("samples of a rollout", 200, 2000, lambda n: _rollout(n, 200)),
    ("steps of a rollout", 200, 2000, lambda n: _rollout(200, n)),
    ("batch of a layer", 200, 2000, lambda n: _network(n, 100)),
    ("parameters of a layer", 10**5, 10**6, lambda n: _network(100, n // 100)),
    ("steps of `smc`", 100, 1000, lambda n: _filter(n, 1000)),
    ("particles of `smc`", 1000, 10_000, lambda n: _filter(100, n)),
    ("terms of a `minibatch`", 1000, 10**6, _subsampled),
]


def _compiled(grad, theta, *args):
    jax.clear_caches()
    start = time.perf_counter()
    executable = jax.jit(grad).lower(theta, KEY, *args).compile()
    seconds = time.perf_counter() - start
    return (
        lambda: executable(theta, KEY, *args),
        executable.memory_analysis().temp_size_in_bytes,
        seconds,
    )


def _seconds(run):
    start = time.perf_counter()
    jax.block_until_ready(run())
    return time.perf_counter() - start


def _many_samples():
    start = time.perf_counter()
    grad = float(aj.grad_estimate(coin.loss, num_samples=10**8, batch_size=10**6)(0.3, KEY))
    return (
        grad,
        time.perf_counter() - start,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3,
    )


def main():
    # First, because a process inherits the peak memory of its parent.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        grad, seconds, megabytes = pool.submit(_many_samples).result()
    rows = []
    for name, small, large, problem in CASES:
        runs, memory, compiling = zip(
            *(_compiled(*problem(n)) for n in (small, large)), strict=True
        )
        times = np.median([[_seconds(run) for run in runs] for _ in range(50)], 0)
        ratios = (f"{number(b / a)}x" for a, b in (times, memory, compiling))
        rows.append([name, f"{small:,} to {large:,}", *ratios])
    print(markdown(("What grows", "Size", "Time", "Scratch memory", "Compile time"), rows))
    print(f"\n10**8 samples of the coin: {grad:.5f} in {seconds:.1f} s, peak {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
