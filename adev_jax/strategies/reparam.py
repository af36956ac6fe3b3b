"""The pathwise derivative."""

from typing import Any

from jax import Array

from adev_jax.core.rule import Outcome, Rule
from adev_jax.distributions.base import Distribution
from adev_jax.strategies.base import Strategy, cannot_serve, draw_with
from adev_jax.strategies.seeds import along_seeds


def reparam(d: Any) -> Any:
    """Draw `x = h(noise, theta)`, and differentiate through `h`.

        d E[k(x)] = E[k'(x) dh]

    Unbiased if what follows is continuous in `x`, which is checked. It takes one run, and usually
    has the least variance. Kingma and Welling (2014), "Auto-Encoding Variational Bayes".

    Examples:
        >>> import jax, adev_jax as aj
        >>> loss = lambda mu: 3 * aj.reparam(aj.Normal(mu, 1.0))
        >>> float(aj.grad_estimate(loss)(0.0, jax.random.key(0)))
        3.0
    """
    return draw_with(Reparam, d)


class Reparam(Strategy):
    name, pathwise = "reparam", True

    def __init__(self, d: Distribution) -> None:
        if not d.pathwise:
            instead = "`sample`, `enum` or `reinforce`" if d.discrete else "`implicit` or `sample`"
            raise cannot_serve(
                "reparam", d, "a sampler that is continuous in its parameters", instead
            )
        self.d = d

    def draw(self, noise: Any, choice: Array) -> Outcome:
        return Outcome(self.d.along_path(noise), fault=self.fault())

    def smooth_parts(self, noise: Any, value: Any) -> Any:
        return self.d.path_parts(noise)

    def integrand(self) -> Rule:
        return along_seeds(self)
