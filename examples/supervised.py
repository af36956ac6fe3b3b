"""Supervised learning: logistic regression from minibatches, beside the full-batch optimum.

The data are Wolberg, Street and Mangasarian's Wisconsin breast cancer set, from `scikit-learn`.
"""

import jax
import jax.numpy as jnp
import optax
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import scale

import adev_jax as aj
from examples.report import compare, plot


def loss(theta, x, y, batch):
    """The sum over all rows, estimated from `batch` of them, plus a ridge penalty."""
    weights, bias = theta
    row_loss = lambda i: optax.sigmoid_binary_cross_entropy(x[i] @ weights + bias, y[i])
    return aj.minibatch(len(x), batch, row_loss) + weights @ weights / 2


def main(steps=20_000):
    x, y = load_breast_cancer(return_X_y=True)
    x, key = scale(x), jax.random.key(0)
    optimizer = optax.adam(optax.cosine_decay_schedule(0.02, steps))
    result = aj.minimize(loss, (jnp.zeros(30), 0.0), key, optimizer, x, y, 32, steps=steps)
    exact = LogisticRegression(tol=1e-8, max_iter=1000).fit(x, y)
    optimum = exact.coef_[0], exact.intercept_[0]

    def summary(theta):
        margins = (x @ theta[0] + theta[1]) * (2 * y - 1)
        total = jax.nn.softplus(-margins).sum() + theta[0] @ theta[0] / 2
        return {"loss on all rows": total, "accuracy": jnp.mean(margins > 0)}

    with plot("supervised") as axes:
        axes.bar(range(30), optimum[0], color="lightgray", label="full batch (scikit-learn)")
        axes.plot(result.theta[0], "o", label="minibatches of 32")
        axes.set(xlabel="feature", ylabel="weight", ymargin=0.2)
    return compare(summary(result.theta), summary(optimum), "scikit-learn")


if __name__ == "__main__":
    main()
