"""Operations research: the best service rate of a queue, beside the M/M/1 formula.

The cost is a customer's time in the system, plus a price for each unit of service rate.
"""

import jax
import jax.numpy as jnp
import optax

import adev_jax as aj
from examples.report import compare, plot

ARRIVAL_RATE, PRICE = 1.0, 2.0
CUSTOMERS, WARM_UP = 1000, 200


def cost(service_rate):
    """Lindley's recursion. Its `maximum` is a kink, not a jump, so pathwise draws are sound."""

    def customer(previous_stay, _):
        gap = aj.sample(aj.Exponential(ARRIVAL_RATE))
        service = aj.sample(aj.Exponential(service_rate))
        stay = jnp.maximum(previous_stay - gap, 0.0) + service
        return stay, stay

    _, stays = jax.lax.scan(customer, 0.0, length=CUSTOMERS)
    return stays[WARM_UP:].mean() + PRICE * service_rate


def steady_state_cost(service_rate):
    return 1 / (service_rate - ARRIVAL_RATE) + PRICE * service_rate


def main(steps=1000):
    train_key, key = jax.random.split(jax.random.key(0))
    optimizer = optax.adam(optax.cosine_decay_schedule(0.05, steps))
    rate = aj.minimize(cost, 3.0, train_key, optimizer, steps=steps, num_samples=16).theta
    best = ARRIVAL_RATE + PRICE**-0.5
    mean_cost = aj.estimate(cost, num_samples=1000)

    rates = jnp.linspace(1.25, 3.0, 36)
    with plot("service_rate") as axes:
        axes.plot(rates, steady_state_cost(rates), label="M/M/1 formula")
        axes.plot(rates, jax.vmap(mean_cost, (0, None))(rates, key), ".", label="simulated")
        axes.axvline(rate, color="black", linestyle="--", label="the rate found")
        axes.set(xlabel="service rate", ylabel="cost")
    found = {"service rate": rate, "cost": mean_cost(rate, key)}
    return compare(found, {"service rate": best, "cost": steady_state_cost(best)}, "M/M/1")


if __name__ == "__main__":
    main()
