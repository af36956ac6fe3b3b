"""NumPyro's ELBO estimators. A plain loss is a factor in a model whose prior is the guide."""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro.infer import Trace_ELBO, TraceGraph_ELBO

from benchmarks import problems
from benchmarks.contender import jitted


def _contender(elbo, model, guide, params, *args, **options):
    def grad(key, params, *args):
        return jax.grad(lambda p: elbo.loss(key, {}, model, guide, p, *args))(params)

    return jitted(grad, params, *args, **options)


def coin():
    def guide(theta):
        return numpyro.sample("heads", dist.Bernoulli(theta))

    def model(theta):
        numpyro.factor("loss", jnp.where(guide(theta), 0.0, theta / 2))

    return _contender(TraceGraph_ELBO(problems.COIN_SAMPLES), model, guide, problems.COIN_THETA)


def _network(layers, x):
    return jax.nn.relu(x @ layers[0] + layers[1]) @ layers[2] + layers[3]


def vae(gaussian):
    *params, batch = problems.vae("gaussian" if gaussian else "discrete")

    def model(params, x):
        with numpyro.plate("batch", len(x)):
            prior = dist.Normal() if gaussian else dist.Bernoulli(0.5)
            z = numpyro.sample("z", prior.expand([200]).to_event(1))
            pixels = dist.Bernoulli(logits=_network(params[4:], 2.0 * z - 1))
            numpyro.sample("x", pixels.to_event(1), obs=x)

    def guide(params, x):
        with numpyro.plate("batch", len(x)):
            out = _network(params, x)
            q = (
                dist.Normal(out[:, :200], jnp.exp(out[:, 200:]))
                if gaussian
                else dist.Bernoulli(logits=out)
            )
            numpyro.sample("z", q.to_event(1))

    elbo = Trace_ELBO(2) if gaussian else TraceGraph_ELBO(2)
    return _contender(
        elbo, model, guide, params, batch, summary=lambda grads: [x / len(batch) for x in grads[:4]]
    )
