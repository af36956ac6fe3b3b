"""The importance-weighted bound of the demo's VAE, as anyone writes it and with VIMCO by hand."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.nn import logsumexp, softplus

import adev_jax as aj
from examples import vae


def _log_weights(params, x, logits, z):
    """The log weight of each particle of each image, and its log density under the encoder."""
    pixels = vae.decode(params, z)
    log_q = (z * logits - softplus(logits)).sum(-1)
    return (x * pixels - softplus(pixels)).sum(-1) - vae.LATENTS * jnp.log(2) - log_q, log_q


def as_an_array(params, x, particles):
    logits = vae.encode(params, x)
    z = aj.sample(aj.Bernoulli(logits=jnp.broadcast_to(logits, (particles, *logits.shape))))
    return -jnp.mean(logsumexp(_log_weights(params, x, logits, z)[0], 0) - jnp.log(particles))


def under_vmap(params, x, particles):
    logits = vae.encode(params, x)
    particle = lambda: _log_weights(params, x, logits, aj.sample(aj.Bernoulli(logits=logits)))[0]
    return -logsumexp(jax.vmap(particle, axis_size=particles)(), 0, b=1 / particles).mean()


def by_hand(params, key, x, particles):
    """A surrogate, whose gradient is that of Mnih and Rezende (2016)."""
    logits = vae.encode(params, x)
    z = jax.random.uniform(key, (particles, *logits.shape)) < jax.nn.sigmoid(logits)
    w, log_q = _log_weights(params, x, logits, z)
    others = (w.sum(0) - w) / (particles - 1)
    without = logsumexp(jnp.where(jnp.eye(particles, dtype=bool)[..., None], others[:, None], w), 1)
    bound = logsumexp(w, 0)
    return -jnp.mean(bound + (lax.stop_gradient(bound - without) * log_q).sum(0))
