"""The measure-valued derivative."""

from typing import Any

from jax import Array, lax

from adev_jax.core.checks import whole_number
from adev_jax.core.rule import Outcome, Rule
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.continuous import Uniform
from adev_jax.distributions.repeating import ShapeLike
from adev_jax.strategies.base import Strategy, cannot_serve, draw_with
from adev_jax.strategies.seeds import by_density
from adev_jax.strategies.weak_pairs import alternative, count_alternatives, spare_noise


def weak(d: Any, alternatives: int | None = None, *, shape: ShapeLike = ()) -> Any:
    """Draw `x`, then rerun what follows on the same noise with one element changed.

        d E[k(x)] = E[dk(x) + sum_a dc_a (k(x_a) - k(x))]

    Serves Bernoulli, Categorical, Binomial, Multinomial, Geometric, NegativeBinomial, Poisson,
    Normal, Exponential and Uniform. First derivatives only. `n` elements or steps that meet in one
    cost take `n` reruns (`2 n` for Normal and Uniform, `(K - 1) n` for Categorical and
    Multinomial), for the value alone. Pflug (1996), "Optimization of Stochastic Models".

    Args:
        d: The distribution.
        alternatives: Make only this many of those reruns, picked at random.
        shape: Leading axes of independent draws.

    Examples:
        >>> import jax, adev_jax as aj
        >>> loss = lambda rate: 100.0 + 2 * aj.weak(aj.Poisson(rate))
        >>> float(aj.grad_estimate(loss)(3.0, jax.random.key(0)))
        2.0
    """
    if alternatives is not None:
        alternatives = whole_number("The `alternatives` of `weak`", alternatives, least=1)
    return draw_with(lambda d: Weak(d, alternatives), d, shape)


class Weak(Strategy):
    name, first_order, static = "weak", True, ("max_reruns", "alternatives")

    def __init__(self, d: Distribution, max_reruns: int | None = None) -> None:
        if (alternatives := count_alternatives(d)) is None:
            raise cannot_serve("weak", d, "a known weak derivative", "`sample` or `reinforce`")
        self.d, self.max_reruns, self.alternatives = d, max_reruns, alternatives

    def noise(self) -> Any:
        return self.d.noise(), spare_noise(self.d)

    def draw(self, noise: Any, choice: Array) -> Outcome:
        x = lax.stop_gradient(self.d).from_noise(noise[0])
        value, shifts = alternative(self.d, x, noise[1], choice)
        return Outcome(lax.stop_gradient(value), shifts=shifts, fault=self.fault())

    def smooth_parts(self, noise: Any, value: Any) -> Any:
        return () if isinstance(self.d, Uniform) else self.d.density_parts(value)

    def integrand(self) -> Rule:
        return by_density(self.d)
