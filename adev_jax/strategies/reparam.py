"""The pathwise derivative."""

from collections.abc import Sequence
from typing import Any

import jax
from jax import Array

from adev_jax.core.noise import Noise
from adev_jax.core.rule import Cause, Outcome, Rule, Setting
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.categorical import Categorical
from adev_jax.distributions.continuous import Normal
from adev_jax.distributions.repeating import ShapeLike
from adev_jax.distributions.von_mises import VonMises
from adev_jax.strategies.base import NOT_PATHWISE, Strategy, cannot_serve, draw_with
from adev_jax.strategies.seeds import along_seeds, by_density


def reparam(d: Any, *, shape: ShapeLike = ()) -> Any:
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
    return draw_with(lambda d: PartlyScored(d) if isinstance(d, VonMises) else Reparam(d), d, shape)


class Reparam(Strategy):
    name, pathwise = "reparam", True

    def __init__(self, d: Distribution) -> None:
        if not d.pathwise:
            instead = "`sample`, `enum` or `reinforce`" if d.discrete else "`implicit` or `sample`"
            raise cannot_serve(
                "reparam", d, "a sampler that is continuous in its parameters", instead
            )
        self.d = d

    def noise(self) -> Any:
        return Noise(self.shape, "normal") if type(self.d) is Normal else self.d.noise()

    def draw(self, noise: Any, choice: Array) -> Outcome:
        d = self.d
        x = (
            d.loc + d.scale * noise.astype(d.loc.dtype)
            if type(d) is Normal
            else d.along_path(noise)
        )
        return Outcome(x, fault=self.fault())

    def smooth_parts(self, noise: Any, value: Any) -> Any:
        return self.d.path_parts(noise)

    def integrand(self) -> Rule:
        return along_seeds(self)


class PartlyScored(Strategy):
    """Follows the path where there is one. A score covers a mixture's choice or an angle's wrap."""

    pathwise, static = True, ("name", "replicas")

    def __init__(self, d: Distribution, name: str = "reparam", replicas: int = 1) -> None:
        self.d, self.name, self.replicas = d, name, replicas

    def draw(self, noise: Any, choice: Array) -> Outcome:
        return Outcome(*self.d.partly_along_path(noise), fault=self.fault())

    def smooth_parts(self, noise: Any, value: Any) -> Any:
        return self.d.path_parts(noise)

    def scored_leaves(self) -> Sequence[bool]:
        return leaves_inside(self, Categorical, VonMises)

    def held(self) -> Rule:
        return _Unscored(self.d, self.name)

    def plain(self) -> Rule:
        return _OneRun(self.d, self.name)

    def integrand(self) -> Rule:
        return by_density(self.d)


def with_a_baseline(rule: Rule, setting: Setting, replicas: int) -> Rule:
    """A pathwise rule, over several draws if it has a score that no other sample can serve."""
    if isinstance(rule, PartlyScored) and not setting.has_peers:
        return PartlyScored(rule.d, rule.name, replicas)
    return rule


def leaves_inside(rule: Rule, *kinds: type) -> list[bool]:
    """For each leaf of a rule, whether it belongs to a distribution of one of these kinds."""
    parts = jax.tree.leaves(rule, is_leaf=lambda x: isinstance(x, kinds))
    return [isinstance(x, kinds) for x in parts for _ in jax.tree.leaves(x)]


class _Unscored(PartlyScored):
    def draw(self, noise: Any, choice: Array) -> Outcome:
        return Outcome(self.d.along_path(noise), fault=self.fault())

    def scored_leaves(self) -> Sequence[bool]:
        return ()


class _OneRun(_Unscored):
    """For one simulated run, whose derivative is that of the run."""

    def jumps(self) -> Sequence[Cause | None]:
        return [NOT_PATHWISE if chooses else None for chooses in leaves_inside(self, Categorical)]
