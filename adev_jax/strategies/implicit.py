"""The pathwise derivative through a CDF."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.arrays import is_inexact, where_lanes
from adev_jax.core.rule import Cause, Outcome, Rule
from adev_jax.core.tangents import tangent_times
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.categorical import Categorical
from adev_jax.distributions.custom import Traced
from adev_jax.distributions.mixture import Mixed
from adev_jax.distributions.repeating import ShapeLike
from adev_jax.distributions.von_mises import VonMises
from adev_jax.strategies.base import Strategy, cannot_serve, draw_with
from adev_jax.strategies.reparam import PartlyScored, Reparam, leaves_inside

_NO_DERIVATIVE = Cause(
    "a CDF that JAX cannot differentiate in this parameter",
    "Draw with `reinforce`. For a mixture, draw the component with `enum`, then from it.",
)


def implicit(d: Any, *, shape: ShapeLike = ()) -> Any:
    """Draw `x`, and move it with the parameters so that it keeps its quantile.

        dx = -dF(x) / p(x)

    Unbiased if what follows is continuous in `x`, which is checked, and the support is an interval.
    Mass cannot flow across a gap, so a mixture's weights get a score instead, unless its components
    are Normals or Exponentials that overlap. It takes one run.
    Figurnov, Mohamed and Mnih (2018), "Implicit Reparameterization Gradients".
    """
    return draw_with(by_quantile, d, shape)


def by_quantile(d: Distribution) -> Rule:
    """The rule of `implicit`. A library's sampler is trusted over its CDF, whose tails cancel."""
    if d.has_quantiles:
        return _OfMixture(d) if isinstance(d, Mixed) else Implicit(d)
    if d.pathwise and type(d) is not Traced:
        return _BuiltIn(d)
    return PartlyScored(d, "implicit") if d.partly_pathwise else Implicit(d)


def pathwise_rule(d: Distribution, cut: bool = False) -> Rule | None:
    """The best rule that moves a draw of `d`, if any. `cut` lets its sampler stop a gradient."""
    whole = cut or not d.cuts_its_path
    if d.pathwise and whole:
        return Reparam(d)
    if d.has_quantiles:
        return by_quantile(d)
    if d.partly_pathwise and whole:
        return PartlyScored(d, "reparam" if isinstance(d, VonMises) else "implicit")
    return None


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
        x = lax.stop_gradient(self.d).from_noise(noise)
        return Outcome(_keeping_its_quantile(self.d, x), fault=self.fault())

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


class _OfMixture(Implicit):
    """The weights move the draw only if it would cross no stretch of negligible density."""

    d: Mixed

    def draw(self, noise: Any, choice: Array) -> Outcome:
        d, fixed = self.d, lax.stop_gradient(self.d)
        x, connected = fixed.from_noise(noise), fixed.is_connected()
        weights = jax.tree.map(lambda a, b: where_lanes(connected, a, b), d.choice, fixed.choice)
        score = jnp.where(connected, 0, fixed.with_choice(d.choice).log_density(x))
        return Outcome(_keeping_its_quantile(d.with_choice(weights), x), score, fault=self.fault())

    def scored_leaves(self) -> Sequence[bool]:
        return leaves_inside(self, Categorical)

    def held(self) -> Rule:
        return Implicit(self.d)

    plain = held


def _keeping_its_quantile(d: Distribution, x: Array) -> Array:
    density = jax.jvp(lax.stop_gradient(d).cumulative, (x,), (jnp.ones_like(x),))[1]
    return x + tangent_times(d.cumulative(x), -1 / density).astype(x.dtype)
