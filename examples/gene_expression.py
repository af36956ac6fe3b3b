"""Chemical kinetics: the rates of a gene's expression, through someone else's exact simulator.

A gene is transcribed, its mRNA is translated, and both products decay. The simulator is Gillespie's
direct method from `stochastix`, untouched. The network is linear, so its moments are known exactly.
"""

import jax
import jax.numpy as jnp
import stochastix as stx
from jax.scipy.linalg import expm

import adev_jax as aj
from examples.report import compare, plot

REACTIONS = {
    "transcription": "0 -> M",
    "translation": "M -> M + P",
    "mRNA decay": "M -> 0",
    "protein decay": "P -> 0",
}
TRUE, GUESS = jnp.array([4.0, 1.5, 1.2, 0.6]), jnp.array([2.0, 3.0, 0.6, 1.2])
START, INTERVALS, MAX_STEPS = jnp.array([0.0, 8.0]), (0.7, 1.5), 90


def simulator(log_rates, key, solver):
    """The counts of M and P, and the square of P, at the end of each interval."""
    kinetics = map(stx.kinetics.MassAction, jnp.exp(log_rates))
    network = stx.ReactionNetwork(list(map(stx.Reaction, REACTIONS.values(), kinetics)))

    def observe(x, interval):
        x = stx.stochsimsolve(interval[0], network, x, 0.0, interval[1], MAX_STEPS, solver).x[-1]
        return x, jnp.append(x, x[1] ** 2)

    keys = jax.random.split(key, len(INTERVALS))
    return jax.lax.scan(observe, START, (keys, jnp.array(INTERVALS)))[1].ravel()


def program(log_rates):
    return simulator(log_rates, aj.random_key(), stx.DirectMethod())


def exact_moments(log_rates):
    """The means of 1, M, P, MM, MP and PP follow a linear differential equation."""
    a, b, c, d = jnp.exp(log_rates)
    flow = jnp.array([
        [0, 0, 0, 0, 0, 0],
        [a, -c, 0, 0, 0, 0],
        [0, b, -d, 0, 0, 0],
        [a, 2 * a + c, 0, -2 * c, 0, 0],
        [0, 0, a, b, -c - d, 0],
        [0, b, d, 0, 2 * b, -2 * d],
    ])  # fmt: skip
    m, p = START
    start = jnp.array([1, m, p, m * m, m * p, p * p])
    moments = jax.vmap(lambda t: expm(flow * t) @ start)(jnp.cumsum(jnp.array(INTERVALS)))
    return moments[:, (1, 2, 5)].ravel()


def main(samples=4000, steps=14):
    truth, (fitting, judging) = jnp.log(TRUE), jax.random.split(jax.random.key(0))
    target, moments = exact_moments(truth), aj.estimate(program, num_samples=samples)
    print(aj.explain(program, truth, num_samples=samples))
    with_slopes = jax.jit(jax.jacfwd(lambda x, key: (moments(x, key),) * 2, has_aux=True))

    # Gauss-Newton on the relative errors. The steps shrink, so that the last ones are averaged.
    path = [jnp.log(GUESS)]
    for i, key in enumerate(jax.random.split(fitting, steps)):
        slopes, found = with_slopes(path[-1], key)
        change = jnp.linalg.lstsq(slopes / found[:, None], jnp.log(target / found))[0]
        path.append(path[-1] + change / max(jnp.abs(change).max() / 0.4, i - 3, 1))

    protein, keys = len(target) - 2, jax.random.split(judging, samples)
    own = jax.grad(lambda key, x: simulator(x, key, stx.DifferentiableDirect())[protein], 1)
    gradients = {
        "adev_jax": jnp.stack([with_slopes(truth, key)[0][protein] for key in keys[:steps]]),
        "the package's own": jax.vmap(own, (0, None))(keys, truth),
        "exact": jax.jacfwd(exact_moments)(truth)[protein][None],
    }
    with plot("gene_expression", panels=2) as (left, right):
        for i, (name, rows) in enumerate(gradients.items()):
            mean, error = rows.mean(0), rows.std(0) / len(rows) ** 0.5
            print(
                f"{name:>17}:", *(f"{x:6.2f} ± {e:.2f}" for x, e in zip(mean, error, strict=True))
            )
            left.bar(jnp.arange(4) + (i - 1) / 4, mean, 0.25, yerr=2 * error, label=name)
        left.set_xticks(range(4), REACTIONS)
        left.set(ylabel="slope of the final protein count, in the log rate")
        right.plot(jnp.exp(jnp.stack(path) - truth), label=list(REACTIONS))
        right.axhspan(0.95, 1.05, color="lightgrey", label="within 5%")
        right.set(xlabel="step", ylabel="fitted rate / true rate")
    table = lambda rates: dict(zip(REACTIONS, rates, strict=True))
    return compare(table(jnp.exp(path[-1])), table(TRUE), "the true rates")


if __name__ == "__main__":
    main()
