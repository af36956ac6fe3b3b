"""The sizes, data and true gradients of the workloads. Every environment can import this."""

from pathlib import Path

import numpy as np

OUT = Path("out", "bench")

COIN_THETA, COIN_SAMPLES = 0.3, 10**6
WALK_SCALE, WALK_STEPS, WALK_SAMPLES = 200.0, 100, 4096
FILTER_SCALE, FILTER_STEPS, FILTER_PARTICLES = 0.8, 100, 1000
CHAIN_THETA = 0.3


def slope(f, x, h=1e-4):
    return np.array([(f(x + h) - f(x - h)) / (2 * h)])


def walk_mean(scale):
    """The mean square of the end of a walk that steps up with probability `exp(-x / scale)`."""
    x = np.arange(WALK_STEPS + 2.0)
    up, mass = np.exp(-x / scale), 1.0 * (x == 0)
    for _ in range(WALK_STEPS):
        mass = np.roll(mass * up, 1) + np.roll(mass * (1 - up), -1)
    return mass @ x**2


def chain_mean(n):
    """The mean square of the share of heads in `n` flips."""
    return lambda p: p * (1 - p) / n + p**2


def mixture():
    """The logits and the means of ten components, and 10,000 points."""
    rng = np.random.default_rng(0)
    return tuple(
        np.float32(scale * rng.normal(size=n)) for scale, n in [(1, 10), (3, 10), (3, 10**4)]
    )


def observations():
    """A Gaussian walk with unit steps, seen through unit noise."""
    steps, noise = np.random.default_rng(0).normal(size=(2, FILTER_STEPS))
    return np.float32(steps.cumsum() + noise)


def kalman_log_likelihood(scale):
    mean, variance, total = 0.0, 0.0, 0.0
    for y in observations():
        variance += scale**2
        total -= ((y - mean) ** 2 / (variance + 1) + np.log(2 * np.pi * (variance + 1))) / 2
        gain = variance / (variance + 1)
        mean, variance = mean + gain * (y - mean), variance * (1 - gain)
    return total


def vae(name):
    """The weights and biases of the encoder, then those of the decoder, then a batch of digits."""
    return list(np.load(OUT / f"{name}.npz").values())
