"""The pathwise derivative through a CDF."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.arrays import is_inexact
from adev_jax.core.rule import Cause, Outcome, Rule
from adev_jax.core.tangents import tangent_times
from adev_jax.distributions.base import Distribution
from adev_jax.strategies.base import Strategy, cannot_serve, draw_with
from adev_jax.strategies.reparam import Reparam

_NO_DERIVATIVE = Cause(
    "a CDF that JAX cannot differentiate in this parameter",
    "Draw with `reinforce`. For a mixture, draw the component with `enum`, then from it.",
)


def implicit(d: Any) -> Any:
    """Draw `x`, and move it with the parameters so that it keeps its quantile.

        dx = -dF(x) / p(x)

    Unbiased if what follows is continuous in `x`, which is checked, and the support is an interval.
    It takes one run. Figurnov, Mohamed and Mnih (2018), "Implicit Reparameterization Gradients".
    """
    return draw_with(by_quantile, d)


def by_quantile(d: Distribution) -> Rule:
    """The rule of `implicit`. The built-in continuous samplers keep their quantiles already."""
    return _BuiltIn(d) if d.pathwise and d.elementwise else Implicit(d)


class _BuiltIn(Reparam):
    name = "implicit"


class Implicit(Strategy):
    name, pathwise, first_order = "implicit", True, True

    def __init__(self, d: Distribution) -> None:
        if not d.has_quantiles:
            needs = "a CDF that rises continuously over one interval"
            raise cannot_serve("implicit", d, needs, "`sample` or `reinforce`")
        self.d = d

    def draw(self, noise: Any, choice: Array) -> Outcome:
        fixed = lax.stop_gradient(self.d)
        x = fixed.from_noise(noise)
        density = jax.jvp(fixed.cumulative, (x,), (jnp.ones_like(x),))[1]
        shift = tangent_times(self.d.cumulative(x), -1 / density)
        return Outcome(x + shift.astype(x.dtype), fault=self.fault())

    def smooth_parts(self, noise: Any, value: Any) -> Any:
        return () if self.d.elementwise else self.d.cumulative(value)

    def jumps(self) -> Sequence[Cause | None]:
        leaves, tree = jax.tree.flatten(self.d)

        def differentiable(i: int) -> bool:
            def slope(leaves: list[Array], x: Array) -> Any:
                cdf = lambda y: jax.tree.unflatten(
                    tree, [*leaves[:i], y, *leaves[i + 1 :]]
                ).cumulative(x)
                return jax.jvp(cdf, (leaves[i],), (leaves[i],))

            try:
                jax.eval_shape(slope, leaves, self.d.draw_type())
            except (NotImplementedError, ValueError):
                return False
            return True

        return [
            _NO_DERIVATIVE if is_inexact(x) and not differentiable(i) else None
            for i, x in enumerate(leaves)
        ]
