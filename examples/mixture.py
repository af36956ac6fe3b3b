"""Variational Bayes: a mixture with enumerated assignments, beside exact coordinate ascent.

The data are the petals of Anderson and Fisher's irises, from `scikit-learn`. Each flower belongs to
one of three equally likely clusters, whose centres have a normal prior.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.special import entr, softmax
from scipy.stats import norm
from sklearn.datasets import load_iris

import adev_jax as aj
from examples.report import compare, plot

PRIOR_SCALE, SPREAD = 5.0, 0.35
START = np.array([[2.0, 0.5], [4.0, 1.0], [6.0, 2.0]])


def negative_elbo(q, x):
    """The flowers never meet in one cost, so their 3**150 assignments are summed in 3 runs."""
    q_centres = aj.Normal(q["loc"], jnp.exp(q["log_scale"]))
    q_clusters = aj.Categorical(logits=q["logits"])
    centres, clusters = aj.reparam(q_centres), aj.enum(q_clusters)
    aj.add_cost(q_centres.log_prob(centres) - aj.Normal(0.0, PRIOR_SCALE).log_prob(centres))
    aj.add_cost(q_clusters.log_prob(clusters) + jnp.log(3))
    return -aj.Normal(centres[clusters], SPREAD).log_prob(x).sum()


def coordinate_ascent(x):
    """The best centres' means and scales, and their ELBO, by the closed-form updates."""
    loc, variance = START, np.zeros((3, 1))
    for _ in range(200):
        fit = (norm.logpdf(x[:, None], loc, SPREAD) - variance / (2 * SPREAD**2)).sum(-1)
        shares = softmax(fit, axis=1)
        variance = 1 / (PRIOR_SCALE**-2 + shares.sum(0)[:, None] / SPREAD**2)
        loc = variance * (shares.T @ x) / SPREAD**2
    prior = norm.logpdf(loc, 0, PRIOR_SCALE) - variance / (2 * PRIOR_SCALE**2)
    of_centres = prior + norm.entropy(scale=variance**0.5)
    of_clusters = shares * (fit - np.log(3)) + entr(shares)
    return loc, variance**0.5, of_centres.sum() + of_clusters.sum()


def summary(loc, scale, elbo):
    lengths = {f"petal length {k}, mean": loc[k, 0] for k in range(3)}
    return {"ELBO": elbo, **lengths, **{f"petal length {k}, sd": scale[k, 0] for k in range(3)}}


def main(steps=5000):
    x = load_iris().data[:, 2:]
    train_key, key = jax.random.split(jax.random.key(0))
    q = {"loc": START, "log_scale": jnp.full((3, 2), -2.0), "logits": jnp.zeros((len(x), 3))}
    optimizer = optax.adam(optax.cosine_decay_schedule(0.05, steps), b2=0.99)
    q = aj.minimize(negative_elbo, q, train_key, optimizer, x, steps=steps, num_samples=8).theta
    elbo = -aj.estimate(negative_elbo, num_samples=4000)(q, key, x)
    exact = coordinate_ascent(x)

    with plot("mixture") as axes:
        axes.scatter(*x.T, c=np.asarray(jax.nn.softmax(q["logits"])) * 0.8, s=12, alpha=0.6)
        axes.plot(*exact[0].T, "ko", markersize=14, fillstyle="none", label="coordinate ascent")
        axes.plot(*q["loc"].T, "k+", markersize=14, label="adev_jax")
        axes.set(xlabel="petal length (cm)", ylabel="petal width (cm)")
    found = summary(q["loc"], jnp.exp(q["log_scale"]), elbo)
    return compare(found, summary(*exact), "closed form")


if __name__ == "__main__":
    main()
