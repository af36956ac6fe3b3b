"""A score for a function of the draw, so that this function does not move.

If `y = gain * (x - root)`, then `y` is a draw with the density `p(x) / |gain|`. It is scored, and
`x` is recovered from it smoothly. Nothing that reads only `y` can then jump.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from adev_jax.analysis.queries import has_jump
from adev_jax.core.rule import Outcome, Rule, Setting, first_fault
from adev_jax.core.tangents import tangent_of
from adev_jax.distributions.base import TINY, Distribution
from adev_jax.strategies.base import Strategy

_NO_GAIN = (
    "This draw is multiplied by exactly zero before a threshold that moves, so it cannot carry the "
    "program across. Keep that factor away from zero, as `softplus` or `exp` would."
)


def can_hold(d: Distribution, shifts: bool) -> bool:
    """Whether the support stays as it is when it is scaled and, if it `shifts`, shifted."""
    if not d.scored_at_value:
        return False
    if not d.elementwise:
        return not has_jump(d.log_density, d.draw_type())
    ends = d.support()
    if not all(isinstance(end, int | float) for end in ends):
        return False
    return ends[1] == jnp.inf and (ends[0] == -jnp.inf or (0 <= ends[0] <= TINY and not shifts))


class Held(Strategy):
    name, pathwise, static = "held still", True, ("replicas",)

    def __init__(self, d: Distribution, root: Any, gain: Any, replicas: int) -> None:
        self.d, self.root, self.gain, self.replicas = d, root, gain, replicas

    @property
    def conditions(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*self.d.conditions, _NO_GAIN)

    def configure(self, setting: Setting) -> Rule:
        return Held(self.d, self.root, self.gain, 1) if setting.has_peers else self

    def draw(self, noise: Any, choice: Array) -> Outcome:
        x = lax.stop_gradient(self.d).from_noise(noise)
        x += tangent_of(self.root + lax.stop_gradient(self.gain * (x - self.root)) / self.gain)
        score = self.d.log_density(x) - jnp.log(jnp.abs(self.gain))
        return Outcome(x, score, fault=first_fault([*self.d.holds(), self.gain != 0]))

    def smooth_parts(self, noise: Any, value: Any) -> Any:
        """Those of the density, at a value that moves with the root and the gain."""
        return self.d.density_parts(self.root + self.gain * value)
