"""The gradient of the demo's VAE, and of its twin with Gaussian latents, at two samples.

Variances and means are those of the encoder's gradient, at the initial parameters.
"""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import adev_jax as aj
from benchmarks.contender import jitted
from benchmarks.problems import OUT
from benchmarks.workloads.coin import others
from examples import vae

SAMPLES = 2


def initial(gaussian):
    params = vae.init(jax.random.key(0))
    if gaussian:
        w, b = params["encoder"][1]
        params["encoder"][1] = jnp.concatenate([w, w[::-1] / 10], 1), jnp.tile(b, 2)
    return params


@cache
def problem(gaussian):
    """The parameters and a batch, which are also saved for the peers."""
    params, x = initial(gaussian), vae.load_digits()[0][::40]
    OUT.mkdir(parents=True, exist_ok=True)
    arrays = jax.tree.leaves((params["encoder"], params["decoder"], x))
    np.savez(OUT / ("gaussian" if gaussian else "discrete"), *arrays)
    return params, x


def _contender(grad, gaussian=False):
    return jitted(grad, *problem(gaussian), summary=lambda grad: grad["encoder"])


def _misfit(params, z, x):
    logits = vae.decode(params, z)
    return (jax.nn.softplus(logits) - x * logits).sum(-1)


def _normal(params, x):
    """The mean and the scale of the latents, and their divergence from the prior."""
    loc, log_scale = jnp.split(vae.encode(params, x), 2, -1)
    scale = jnp.exp(log_scale)
    return loc, scale, ((loc**2 + scale**2 - 1) / 2 - log_scale).sum(-1)


def gaussian_loss(params, x):
    loc, scale, divergence = _normal(params, x)
    logits = vae.decode(params, aj.normal_reparam(loc, scale))
    return jnp.mean(divergence - aj.Bernoulli(logits=logits).log_prob(x).sum(-1))


def ours(gaussian=False):
    grad = aj.grad_estimate(gaussian_loss if gaussian else vae.negative_elbo, num_samples=SAMPLES)
    return _contender(lambda key, params, x: grad(params, key, x), gaussian)


def _by_hand(noise, gaussian):
    def discrete(params, key, x):
        logits = vae.encode(params, x)
        z = 1.0 * (noise(jax.random.uniform, key, logits.shape) < jax.nn.sigmoid(logits))
        misfit, log_q = _misfit(params, z, x), (z * logits - jax.nn.softplus(logits)).sum(-1)
        advantage = lax.stop_gradient(misfit - others(misfit))
        return jnp.mean(vae.divergence(logits) + misfit + advantage * log_q)

    def continuous(params, key, x):
        loc, scale, divergence = _normal(params, x)
        z = loc + scale * noise(jax.random.normal, key, loc.shape)
        return jnp.mean(divergence + _misfit(params, z, x))

    grad = jax.grad(continuous if gaussian else discrete)
    return _contender(lambda key, params, x: grad(params, key, x), gaussian)


def plain(gaussian=False):
    noise = lambda draw, key, shape: jax.vmap(lambda k: draw(k, shape))(
        jax.random.split(key, SAMPLES)
    )
    return _by_hand(noise, gaussian)


def tuned(gaussian=False):
    return _by_hand(lambda draw, key, shape: draw(key, (SAMPLES, *shape)), gaussian)


def truth(gaussian, runs=1000):
    """The mean of the hand-derived estimator, on keys that no contender uses."""
    run = tuned(gaussian)
    return sum(run(10**6 + i)[1] for i in range(runs)) / runs
