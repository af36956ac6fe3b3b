"""The log likelihood of a hidden Markov model with normal emissions, over a batch of sequences."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.stats import norm

import adev_jax as aj

STATES = 16


def problem(sequences, steps):
    a, b, c = jax.random.split(jax.random.key(0), 3)
    theta = {
        "moves": jax.random.normal(a, (STATES, STATES)),
        "means": jax.random.normal(b, (STATES,)),
    }
    return theta, jax.random.normal(c, (sequences, steps))


def simulator(theta, ys):
    def step(z, y):
        z = aj.sample(aj.Categorical(logits=theta["moves"][z]))
        return z, aj.Normal(theta["means"][z], 1.0).log_prob(y)

    return lax.scan(step, 0, ys)[1].sum()


def ours(theta, batch):
    return jax.vmap(lambda ys: aj.log_evidence(simulator, theta, ys))(batch).sum()


def by_hand(theta, batch):
    """The scaled forward algorithm, with the emissions computed ahead of the loop."""
    moves, logs = jax.nn.softmax(theta["moves"]), norm.logpdf(batch.T[..., None], theta["means"])
    tops = lax.stop_gradient(logs.max(-1, keepdims=True))

    def step(alpha, likelihoods):
        alpha = alpha @ moves * likelihoods
        total = alpha.sum(-1, keepdims=True)
        return alpha / total, total

    start = jnp.zeros((len(batch), STATES)).at[:, 0].set(1)
    return (jnp.log(lax.scan(step, start, jnp.exp(logs - tops))[1]) + tops).sum()


def dynamax(theta, batch):
    from dynamax.hidden_markov_model import hmm_filter

    moves = jax.nn.softmax(theta["moves"])
    one = lambda ys: hmm_filter(moves[0], moves, norm.logpdf(ys[:, None], theta["means"]))
    return jax.vmap(one)(batch).marginal_loglik.sum()


def numpyro(theta, batch):
    import numpyro
    import numpyro.distributions as dist
    from numpyro.contrib.control_flow import scan
    from numpyro.contrib.funsor import config_enumerate, enum, log_density

    def model():
        def step(z, ys):
            with numpyro.plate("sequences", len(batch)):
                z = numpyro.sample("z", dist.Categorical(logits=theta["moves"][z]))
                numpyro.sample("y", dist.Normal(theta["means"][z], 1.0), obs=ys)
            return z, None

        scan(step, jnp.zeros(len(batch), int), batch.T)

    return log_density(enum(config_enumerate(model), -2), (), {}, {})[0]
