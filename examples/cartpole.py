"""Reinforcement learning: a policy for Gymnax's CartPole, which counts as solved at 475 of 500."""

import gymnax
import jax
import jax.numpy as jnp
import optax

import adev_jax as aj
from examples.report import compare, plot

ENV, PARAMS = gymnax.make("CartPole-v1")
HORIZON, SOLVED = PARAMS.max_steps_in_episode, 475


def loss(weights):
    """Minus the return of one episode. An action is credited with the rewards from its step on."""

    def step(carry, _):
        observation, state, alive = carry
        action = aj.reinforce(aj.Categorical(logits=observation @ weights))
        observation, state, reward, fell, *_ = ENV.step(aj.random_key(), state, action, PARAMS)
        aj.add_cost(-reward * alive)
        return (observation, state, alive & ~fell), None

    jax.lax.scan(step, (*ENV.reset(aj.random_key(), PARAMS), True), length=HORIZON)
    return 0.0


def play(weights, key):
    """The length of one episode, which is its return, without the library."""

    def step(carry):
        length, observation, state, _ = carry
        action_key, env_key = jax.random.split(jax.random.fold_in(key, length + 1))
        action = jax.random.categorical(action_key, observation @ weights)
        observation, state, _, fell, *_ = ENV.step(env_key, state, action, PARAMS)
        return length + 1, observation, state, fell

    start = 0, *ENV.reset(jax.random.fold_in(key, 0), PARAMS), False
    return jax.lax.while_loop(lambda carry: (carry[0] < HORIZON) & ~carry[3], step, start)[0]


def main(steps=150):
    train_key, key = jax.random.split(jax.random.key(0))
    start, optimizer = jnp.zeros((4, 2)), optax.adam(0.1)
    result = aj.minimize(loss, start, train_key, optimizer, steps=steps, num_samples=32)
    mean_return = -aj.estimate(loss, num_samples=2000)(result.theta, key)
    played = jax.vmap(play, (None, 0))(result.theta, jax.random.split(key, 2000)).mean()

    with plot("cartpole") as axes:
        axes.plot(-result.losses, label="mean of 32 episodes")
        axes.axhline(SOLVED, color="black", linestyle="--", label="solved")
        axes.set(xlabel="step", ylabel="return")
    return compare({"mean return": mean_return}, {"mean return": played}, "plain Gymnax")


if __name__ == "__main__":
    main()
