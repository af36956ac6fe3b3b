"""One antithetic pair for a whole array of Bernoullis."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.rule import Outcome, Rule
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.repeating import ShapeLike
from adev_jax.distributions.trials import Bernoulli
from adev_jax.strategies.base import Strategy, cannot_serve, draw_with
from adev_jax.strategies.seeds import by_density


def disarm(d: Any, *, shape: ShapeLike = ()) -> Array:
    """Draw `x = u < p`, then rerun what follows on its mirror image `y = 1 - u < p`.

        d E[k(x)] = E[dk(x) + (k(y) - k(x)) sum_i (y_i - x_i) dp_i / (2 min(p_i, 1 - p_i))]

    Serves Bernoulli, with no probability exactly 0 or 1. First derivatives only. It takes one rerun
    for the whole array, and one for each step of a loop. Dong, Mnih and Tucker (2020), "DisARM: An
    Antithetic Gradient Estimator for Binary Latent Variables".
    """
    return draw_with(Disarm, d, shape)


class Disarm(Strategy):
    name, first_order, alternatives, jointly = "disarm", True, 1, True
    d: Bernoulli

    def __init__(self, d: Distribution) -> None:
        if not isinstance(d, Bernoulli):
            raise cannot_serve("disarm", d, "the two outcomes of a Bernoulli", "`sample` or `weak`")
        self.d = d

    def draw(self, noise: Array, choice: Array) -> Outcome:
        x, y = self.d.from_noise(noise), self.d.from_noise(~noise)
        rare = self.d.mass(True) < 0.5
        mass = jnp.where(x == y, 1, self.d.mass(rare))
        shift = jnp.where(y == rare, 0.5, -0.5) * mass / lax.stop_gradient(mass)
        return Outcome(jnp.where(choice == 0, x, y), shifts=shift[..., None], fault=self.fault())

    def integrand(self) -> Rule:
        return by_density(self.d)
