"""The exact sum over a finite support."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.rule import Outcome, Rule
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.categorical import Categorical
from adev_jax.distributions.repeating import ShapeLike
from adev_jax.distributions.trials import Bernoulli
from adev_jax.strategies.base import Strategy, cannot_serve, draw_with


def enum(d: Any, *, shape: ShapeLike = ()) -> Any:
    """Run what follows on every value of `d`, and weight each run by its probability.

        E[k(x)] = sum_x p(x) k(x)

    Exact, also at probabilities of 0 and 1. Elements and steps that meet in one cost are summed
    jointly: `n` of them with `K` values each take `K**n` runs, up to `2**20`. Those that never meet
    share their runs. In a `scan`, paths that reach the same carry merge, if it has at most 4,096
    values, so the cost is linear in the steps. Lew, Huot, Staton and Mansinghka (2023), "ADEV",
    Section 3.

    Examples:
        >>> import jax, adev_jax as aj
        >>> loss = lambda p: 4.0 * aj.enum(aj.Bernoulli(p))
        >>> [float(x) for x in aj.value_and_grad_estimate(loss)(0.25, jax.random.key(0))]
        [1.0, 4.0]
    """
    return draw_with(Enum, d, shape)


class Enum(Strategy):
    name, representative = "enum", False

    def __init__(self, d: Distribution) -> None:
        if d.support_size is None:
            needs = "a finite support whose size is a Python or NumPy integer"
            raise cannot_serve("enum", d, needs, "`sample` or `reinforce`")
        self.d = d

    @property
    def branches(self) -> int:  # type: ignore[override]
        return self.d.support_size or 1

    @property
    def vanishes(self) -> bool:  # type: ignore[override]
        return getattr(self.d, "logits", None) is None  # A masked logit stays masked as it moves.

    def noise(self) -> Any:
        return ()

    def draw(self, noise: Any, choice: Array) -> Outcome:
        index = choice % self.branches
        x, mass = self.d.outcome(index)
        if self.vanishes:
            avoided = (mass == 0) & (choice != index)
            x = self.d.outcome(jnp.where(avoided, self._likeliest(index), index))[0]
        elif isinstance(self.d, Bernoulli | Categorical):  # A mass that underflows has no slope.
            x = jnp.where(mass == 0, self._likeliest(index).astype(x.dtype), x)
        return Outcome(x, weight=self.branches * mass, fault=self.fault())

    def _likeliest(self, index: Array) -> Array:
        fixed = lax.stop_gradient(self.d)
        if isinstance(fixed, Categorical) and fixed.logits is not None:
            return fixed.logits.argmax(-1).astype(index.dtype)
        every = lax.broadcasted_iota(index.dtype, (self.branches, *(1,) * index.ndim), 0)
        return jax.vmap(fixed.outcome)(every)[1].argmax(0).astype(index.dtype)

    def stand_in(self, law: Any) -> Rule:
        return Enum(law)

    def summed(self) -> Rule:
        return self

    def integrand(self) -> Rule:
        return self

    def formula(self, given: str, x: str, show: Any) -> tuple[str, str]:
        return given, f"{show(self.d)}.prob({x})"
