"""The expected log likelihood of 10,000 points under a mixture of 10 Gaussians."""

import jax
import jax.numpy as jnp
from jax.scipy.stats import norm

import adev_jax as aj
from benchmarks.contender import jitted
from benchmarks.problems import mixture


def loss(params, x):
    logits, means = params
    z = aj.enum(aj.Categorical(logits=jnp.broadcast_to(logits, (len(x), len(logits)))))
    return -norm.logpdf(x, means[z]).mean()


def _contender(grad):
    logits, means, x = mixture()
    return jitted(grad, (logits, means), x)


def ours():
    return _contender(lambda key, params, x: aj.grad_estimate(loss)(params, key, x))


def _by_hand(marginal):
    return _contender(lambda key, params, x: jax.grad(lambda p: marginal(*p, x))(params))


def plain():
    one = lambda logits, means, x: -jax.nn.softmax(logits) @ norm.logpdf(x, means)
    return _by_hand(lambda *args: jax.vmap(one, (None, None, 0))(*args).mean())


def tuned():
    def marginal(logits, means, x):
        return -(jax.nn.softmax(logits)[:, None] * norm.logpdf(x, means[:, None])).sum(0).mean()

    return _by_hand(marginal)
