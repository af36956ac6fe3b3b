"""Two regime-switching models, written as simulators and fitted by their exact likelihoods.

The data are the quarterly federal funds rate, 1954 to 2010 (Federal Reserve, by way of Stata's
manual), and the growth of real US GNP, 1951 to 1984 (Hamilton, 1989), both from `statsmodels`.
"""

import ast
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from scipy.optimize import minimize
from statsmodels.tsa import regime_switching
from statsmodels.tsa.api import MarkovAutoregression, MarkovRegression

import adev_jax as aj
from examples.report import compare, plot


def switching(theta, ys, marks):
    """The log likelihood of one path of regimes. `marks` are zeros, for their gradient."""
    stay, lags = jax.nn.sigmoid(theta["stay"]), len(theta["memory"])
    high = jnp.array([1 - stay[0], stay[1]])
    draw = lambda chance: aj.sample(aj.Bernoulli(chance)).astype(int)
    regimes = [draw(high[0] / (high[0] + 1 - high[1]))]  # The chain starts in its steady state.
    for _ in range(lags - 1):
        regimes.append(draw(high[regimes[-1]]))

    def quarter(before, given):
        (window, mark), now = given, draw(high[before[-1]])
        regimes = jnp.append(before, now)
        gaps = window - theta["means"][regimes[-lags - 1 :]]
        noise = aj.Normal(gaps[:-1] @ theta["memory"], jnp.exp(theta["log_scale"]))
        return regimes[1:], noise.log_prob(gaps[-1]) + mark * now

    windows = np.lib.stride_tricks.sliding_window_view(ys, lags + 1)
    return lax.scan(quarter, jnp.stack(regimes), (windows, marks))[1].sum()


def fit(ys, lags):
    """The greatest log likelihood, and the chance of the high regime in each quarter."""
    start = {
        "stay": jnp.ones(2),
        "means": jnp.array(np.quantile(ys, [0.2, 0.8])),
        "log_scale": jnp.log(ys.std()),
        "memory": jnp.zeros(lags),
    }
    (flat, unravel), marks = ravel_pytree(start), jnp.zeros(len(ys) - lags)
    evidence = lambda flat, marks: aj.log_evidence(switching, unravel(flat), ys, marks)
    both = jax.jit(jax.value_and_grad(evidence, (0, 1)))

    def loss(flat):
        value, (grad, _) = both(jnp.asarray(flat, jnp.float32), marks)
        return -float(value), -np.asarray(grad, float)

    best = jnp.asarray(minimize(loss, flat, jac=True, method="BFGS").x, jnp.float32)
    value, (_, chances) = both(best, marks)
    return value, chances


def series(model, name):
    """Data that `statsmodels` keeps in the source of its tests."""
    path = Path(regime_switching.__path__[0], "tests", f"test_markov_{model}.py")
    lines = (x for x in ast.parse(path.read_text()).body if isinstance(x, ast.Assign))
    return np.array(next(ast.literal_eval(x.value) for x in lines if x.targets[0].id == name))


def main():
    rate, growth = series("regression", "fedfunds"), series("autoregression", "rgnp")
    hamilton = MarkovAutoregression(growth, 2, order=4, switching_ar=False)
    cases = {
        "Federal funds rate": (rate, 0, 1954.5, MarkovRegression(rate, 2)),
        "GNP growth": (growth, 4, 1951.25, hamilton),
    }
    found, truth = {}, {}
    with plot("regimes", 2) as panels:
        for axes, (name, (ys, lags, start, model)) in zip(panels, cases.items(), strict=True):
            (found[name], chances), theirs = fit(ys, lags), model.fit()
            truth[name], years = theirs.llf, start + np.arange(lags, len(ys)) / 4
            smoothed = theirs.smoothed_marginal_probabilities[:, theirs.params[2:4].argmax()]
            axes.stackplot(years, chances, 1 - chances, labels=["high", "low"], alpha=0.5)
            axes.plot(years, smoothed, "k:", label="high, by statsmodels")
            axes.set(title=name, xlabel="year", ylabel="chance of each regime", ylim=(0, 1.35))
    return compare(found, truth, "statsmodels")


if __name__ == "__main__":
    main()
