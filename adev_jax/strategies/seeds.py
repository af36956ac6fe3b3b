"""Rules over real seeds, whose weights integrate to one. `witness` is built from them."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from adev_jax.core.arrays import Shape, default_int, where_lanes
from adev_jax.core.noise import Noise, normal_density
from adev_jax.core.rule import Outcome, Rule
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.continuous import Normal
from adev_jax.distributions.gamma import Dirichlet
from adev_jax.errors import UnsupportedError
from adev_jax.strategies.base import Strategy
from adev_jax.strategies.enum import Enum


def along_seeds(rule: Rule) -> Rule:
    """A pathwise rule, with each of its uniforms made from a standard normal seed."""
    if any(noise.kind == "key" for noise in jax.tree.leaves(rule.noise())):
        what = rule.subject or rule.name
        raise UnsupportedError(f"The sampler of {what} takes a key, not a fixed number of seeds.")
    return _AlongSeeds(rule)


def by_density(d: Distribution) -> Rule:
    """The sum over a finite support, or a seed that is the value, weighted by its density."""
    if d.support_size is not None:
        return Enum(d)
    if isinstance(d, Dirichlet) or not hasattr(d.draw_type(), "shape"):
        raise UnsupportedError(f"{d.name} has no density over a whole array of real seeds.")
    return _ByDensity(d)


class _AlongSeeds(Rule):
    def __init__(self, rule: Rule) -> None:
        self.rule = rule

    @property
    def shape(self) -> Shape:  # type: ignore[override]
        return self.rule.shape

    def noise(self) -> Any:
        return self.rule.noise()

    def draw(self, noise: Array, choice: Array) -> Outcome:
        if isinstance(d := getattr(self.rule, "d", None), Normal):
            value = d.loc + d.scale * noise
        else:
            edge = jnp.finfo(noise.dtype).eps
            value = self.rule.draw(jnp.clip(ndtr(noise), edge, 1 - edge), choice).value
        weight = normal_density(noise).prod(range(len(self.shape), noise.ndim))
        return Outcome(value, weight=weight, note=jnp.ones(self.shape, bool))

    def formula(self, given: str, x: str, show: Any) -> tuple[str, str]:
        d, value = getattr(self.rule, "d", None), f"normal_cdf({given})"
        if isinstance(d, Normal):
            value = f"{show(d.loc, 4)} + {show(d.scale, 5)} * {given}"
        elif d is not None:
            value = f"{show(d)}.quantile({value})"
        return value, f"normal_pdf({given})"


class _ByDensity(Strategy):
    def formula(self, given: str, x: str, show: Any) -> tuple[str, str]:
        return f"floor({given})" if self.d.discrete else given, f"{show(self.d)}.prob({x})"

    def noise(self) -> Noise:
        return Noise(self.d.draw_type().shape)

    def draw(self, noise: Array, choice: Array) -> Outcome:
        d, reached = self.d, jnp.ones(self.shape, bool)
        x = jnp.floor(noise).astype(default_int()) if d.discrete else noise
        if isinstance(d, Normal):
            return Outcome(x, weight=jnp.exp(d.log_density(x)), note=reached)
        fixed = jax.lax.stop_gradient(d)
        inside = fixed.log_density(x) > -jnp.inf
        # Outside the support, what follows runs on some value that it is written for.
        x = where_lanes(inside, x, fixed.sample(jax.random.key(0)).astype(x.dtype))
        return Outcome(x, weight=jnp.where(inside, jnp.exp(d.log_density(x)), 0), note=reached)
