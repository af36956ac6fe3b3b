"""A particle filter: the variances of a local-level model, beside the exact Kalman maximum.

The data are the Nile's yearly flows at Aswan, 1871 to 1970 (Cobb, 1978), from `statsmodels`. A
hidden level takes a random walk, and each flow is that level plus noise.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.optimize import minimize
from scipy.stats import norm
from statsmodels.datasets import nile

import adev_jax as aj
from examples.report import compare, plot

FIRST_LEVEL, FIRST_SCALE = 1100.0, 200.0


def loss(log_variances, flows, num_particles):
    noise_scale, level_scale = jnp.exp(log_variances / 2)

    def propose(t, level):
        return aj.Normal(level, jnp.where(t == 0, FIRST_SCALE, level_scale))

    def advance(t, level, new_level):
        log_prior = propose(t, level).log_prob(new_level)
        return new_level, log_prior + aj.Normal(new_level, noise_scale).log_prob(flows[t])

    return -aj.smc_log_evidence(
        propose, advance, FIRST_LEVEL, num_steps=len(flows), num_particles=num_particles
    )


def kalman_log_likelihood(log_variances, flows):
    noise, drift = np.exp(log_variances)
    mean, variance, total = FIRST_LEVEL, FIRST_SCALE**2, 0.0
    for flow in flows:
        total += norm.logpdf(flow, mean, np.sqrt(variance + noise))
        gain = variance / (variance + noise)
        mean, variance = mean + gain * (flow - mean), (1 - gain) * variance + drift
    return total


def main(steps=500, num_particles=2000):
    flows, key = nile.load().data["volume"].to_numpy(), jax.random.key(0)
    start = np.log([5000.0, 8000.0])
    optimizer = optax.adam(optax.cosine_decay_schedule(0.1, steps))
    fitted = aj.minimize(loss, start, key, optimizer, flows, num_particles, steps=steps).theta
    best = minimize(lambda theta: -kalman_log_likelihood(theta, flows), start).x

    def summary(theta):
        noise, drift = np.exp(theta)
        exact = kalman_log_likelihood(np.asarray(theta, float), flows)
        return {"noise variance": noise, "level variance": drift, "exact log likelihood": exact}

    grid = np.meshgrid(np.geomspace(4e3, 4e4, 80), np.geomspace(1e2, 2e4, 80))
    gaps = kalman_log_likelihood(best, flows) - kalman_log_likelihood(np.log(grid), flows)
    with plot("nile") as axes:
        axes.loglog()
        axes.clabel(axes.contour(*grid, gaps, [0.5, 2, 5, 10, 20], colors="gray"))
        axes.plot(*np.exp(start), "s", label="start")
        axes.plot(*np.exp(fitted), "o", label="adev_jax")
        axes.plot(*np.exp(best), "k+", markersize=14, label="Kalman maximum")
        axes.set(title="Nats below the maximum", xlabel="noise variance", ylabel="level variance")
    return compare(summary(fitted), summary(best), "Kalman")


if __name__ == "__main__":
    main()
