"""Pyro's ELBO estimators. A plain loss is a factor in a model whose prior is the guide."""

import pyro
import pyro.distributions as dist
import torch
from pyro.infer import Trace_ELBO, TraceEnum_ELBO, TraceGraph_ELBO

from benchmarks import problems
from benchmarks.contender import timed

pyro.enable_validation(False)


def _contender(elbo, model, guide, arrays, shown=None):
    params = [torch.tensor(x, dtype=torch.float32, requires_grad=True) for x in arrays]

    def call(_):
        if isinstance(elbo, TraceGraph_ELBO):
            named = lambda: [pyro.param(f"p{i}", x) for i, x in enumerate(params)]
            elbo.loss_and_grads(lambda: model(*named()), lambda: guide(*named()))
        else:
            elbo.differentiable_loss(model, guide, *params).backward()

    def prepare(i):
        pyro.set_rng_seed(i)
        for x in params:
            x.grad = None

    pyro.clear_param_store()
    return timed(
        prepare, call, lambda _: torch.cat([x.grad.ravel() for x in params[:shown]]).numpy()
    )


def _many(kind, samples, plates=0):
    return kind(num_particles=samples, vectorize_particles=True, max_plate_nesting=plates)


def coin():
    guide = lambda theta: pyro.sample("heads", dist.Bernoulli(theta))
    model = lambda theta: pyro.factor("loss", (1 - guide(theta)) * theta / 2)
    return _contender(_many(Trace_ELBO, problems.COIN_SAMPLES), model, guide, [problems.COIN_THETA])


def walk():
    def guide(scale):
        x = torch.zeros(())
        for t in range(problems.WALK_STEPS):
            x = x + 2 * pyro.sample(f"up{t}", dist.Bernoulli(torch.exp(-x / scale))) - 1
        return x

    model = lambda scale: pyro.factor("loss", -(guide(scale) ** 2))
    return _contender(_many(Trace_ELBO, problems.WALK_SAMPLES), model, guide, [problems.WALK_SCALE])


def _network(layers, x):
    return torch.relu(x @ layers[0] + layers[1]) @ layers[2] + layers[3]


def vae(gaussian):
    *arrays, batch = problems.vae("gaussian" if gaussian else "discrete")
    x = torch.tensor(batch)

    def model(*params):
        with pyro.plate("batch", len(x)), pyro.poutine.scale(scale=1 / len(x)):
            prior = dist.Normal(0.0, 1.0) if gaussian else dist.Bernoulli(0.5)
            z = pyro.sample("z", prior.expand([200]).to_event(1))
            pyro.sample(
                "x", dist.Bernoulli(logits=_network(params[4:], 2 * z - 1)).to_event(1), obs=x
            )

    def guide(*params):
        with pyro.plate("batch", len(x)), pyro.poutine.scale(scale=1 / len(x)):
            out = _network(params, x)
            q = (
                dist.Normal(out[:, :200], out[:, 200:].exp())
                if gaussian
                else dist.Bernoulli(logits=out)
            )
            pyro.sample("z", q.to_event(1))

    elbo = _many(Trace_ELBO if gaussian else TraceGraph_ELBO, 2, plates=1)
    return _contender(elbo, model, guide, arrays, shown=4)


def mixture():
    logits, means, points = problems.mixture()
    x = torch.tensor(points)

    def guide(logits, means):
        with pyro.plate("points", len(x)), pyro.poutine.scale(scale=1 / len(x)):
            pyro.sample("z", dist.Categorical(logits=logits), infer={"enumerate": "parallel"})

    def model(logits, means):
        with pyro.plate("points", len(x)), pyro.poutine.scale(scale=1 / len(x)):
            z = pyro.sample("z", dist.Categorical(logits=logits))
            pyro.sample("x", dist.Normal(means[z], 1.0), obs=x)

    return _contender(TraceEnum_ELBO(max_plate_nesting=1), model, guide, [logits, means])
