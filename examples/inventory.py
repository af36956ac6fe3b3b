"""Operations research: the best (s, S) policy for an inventory, beside its exact cost.

When the stock falls below `s`, an order brings it up to `S`. The cost jumps with each order, so
`jax.grad` of a simulation sees no price in ordering often. `sample` adds the missing term.
"""

import jax
import jax.numpy as jnp
import optax
from jax.scipy.optimize import minimize
from jax.scipy.stats import poisson

import adev_jax as aj
from examples.report import compare, plot

PERIODS, DEMAND = 50, 10.0
ORDERING, HOLDING, SHORTAGE = 32.0, 1.0, 9.0
START = 45.0, 55.0


def cost(policy):
    s, big_s = policy

    def period(stock, _):
        left = stock - aj.sample(aj.Exponential(1 / DEMAND))
        paid = HOLDING * jnp.maximum(left, 0) + SHORTAGE * jnp.maximum(-left, 0)
        return jnp.where(left < s, big_s, left), paid + ORDERING * (left < s)

    return jax.lax.scan(period, big_s, length=PERIODS)[1].mean()


def mean_over_cycles(span, paid):
    """The mean cost of a period, if `paid(j, m)` is that of period `j` of a cycle of `m + 1`.

    With exponential demand, the `m` periods that end above `s` are a Poisson count, and their
    stocks are spread evenly over the `span` from `S` down to `s`.
    """
    t, m, rate = jnp.arange(PERIODS), jnp.arange(2 * PERIODS)[:, None], span / DEMAND
    by_age = (poisson.pmf(m, rate) * (t <= m) * paid(t, m)).sum(0)
    cycles = t[1:, None]
    starts = (t == 0) + ((t >= cycles) * poisson.pmf(abs(t - cycles), cycles * rate)).sum(0)
    return starts @ jnp.cumsum(by_age)[::-1] / PERIODS


def exact_cost(policy):
    """For `s >= 0`. The stock that causes an order is below `s` by one more exponential."""
    s, big_s = policy
    short = DEMAND * jnp.exp(-s / DEMAND)
    last = ORDERING + HOLDING * (s - DEMAND + short) + SHORTAGE * short
    held = lambda j, m: HOLDING * (big_s - (big_s - s) * (j + 1) / (m + 1))
    return mean_over_cycles(big_s - s, lambda j, m: jnp.where(j == m, last, held(j, m)))


def main(steps=300):
    start, grad = jnp.array(START), aj.grad_estimate(cost, num_samples=32)
    optimizer = optax.adam(optax.cosine_decay_schedule(1.0, steps))
    print(aj.explain(cost, start))

    def update(state, key):
        change, moments = optimizer.update(grad(state[0], key), state[1])
        return (state[0] + change, moments), state[0]

    keys = jax.random.split(jax.random.key(0), steps)
    (policy, _), path = jax.lax.scan(update, (start, optimizer.init(start)), keys)
    best = minimize(exact_cost, jnp.array([10.0, 30.0]), method="BFGS").x

    grid = jnp.stack(jnp.meshgrid(jnp.linspace(0, 50, 51), jnp.linspace(15.5, 65.5, 51)))
    surface = jax.lax.map(jax.vmap(exact_cost), grid.transpose(1, 2, 0))
    with plot("inventory") as axes:
        filled = axes.contourf(*grid, jnp.where(grid[1] > grid[0], surface, jnp.nan), 24)
        axes.figure.colorbar(filled, label="exact cost of a period")
        axes.plot(*path.T, color="orange", label="the path of Adam")
        axes.plot(*best, "*", color="red", markersize=12, label="the least cost")
        axes.set(xlabel="s", ylabel="S")
    table = lambda x: {"s": x[0], "S": x[1], "exact cost": exact_cost(x)}
    print(f"\nThe start costs {exact_cost(start):.2f}.")
    return compare(table(policy), table(best), "the optimum")


if __name__ == "__main__":
    main()
