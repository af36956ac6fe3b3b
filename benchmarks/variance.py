"""What Sobol noise gains on two options, and what automatic credit loses to a hand derivation."""

import jax
import jax.numpy as jnp
from jax import lax

import adev_jax as aj
from benchmarks.measure import markdown, number
from benchmarks.workloads import options, policy

KEYS = 4000


def variance(fn, seed=0):
    keys = jax.random.split(jax.random.key(seed), KEYS)
    return float(lax.map(fn, keys, batch_size=50).var(0).sum())


def vega(dates, noise):
    grad = aj.grad_estimate(options.call, num_samples=4096, noise=noise)
    return variance(lambda key: grad(options.VOLATILITY, key, dates))


def main():
    theta, grad = jnp.array(policy.THETA), aj.grad_estimate(policy.loss, num_samples=policy.SAMPLES)
    by_hand = variance(lambda key: policy.by_hand(key, theta), seed=1)
    ratios = {
        "vega of a European call: iid / Sobol": vega(1, "iid") / vega(1, "sobol"),
        "vega of a 16-date Asian call: iid / Sobol": vega(16, "iid") / vega(16, "sobol"),
        "200-step rollout: adev_jax / by hand": variance(lambda key: grad(theta, key)) / by_hand,
    }
    print(markdown(("Variances", "Ratio"), [[k, f"{number(x)}x"] for k, x in ratios.items()]))


if __name__ == "__main__":
    main()
