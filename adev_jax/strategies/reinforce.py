"""The score function."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from adev_jax.core.arrays import Shape, as_float
from adev_jax.core.rule import Outcome, Rule, first_fault
from adev_jax.core.source import here
from adev_jax.core.tangents import incidental
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.compound import Joint
from adev_jax.distributions.foreign.convert import as_distribution
from adev_jax.distributions.repeating import ShapeLike, as_shape
from adev_jax.errors import ParameterError
from adev_jax.strategies.base import Strategy, draw_with
from adev_jax.strategies.seeds import by_density

_ROUNDED = (
    "At these parameters, the library of this distribution rounds its draws or its density too far "
    "for a score. Use it smoothly with `reparam`, or move its concentration away from the extreme."
)


def reinforce(d: Any, baseline: ArrayLike = 0.0, *, shape: ShapeLike = ()) -> Any:
    """Draw `x`, and weight what follows by the derivative of its log density.

        d E[k(x)] = E[dk(x) + (k(x) - baseline) d log p(x)]

    Unbiased if the support does not move, which is checked, and no probability is exactly 0 or 1.
    It takes one run. Williams (1992), "Simple statistical gradient-following algorithms for
    connectionist reinforcement learning".

    Args:
        d: Any distribution with a density.
        baseline: A guess at the cost to go: the loss, less what earlier steps have added to it. A
            scalar, or one for each element of the draw. It gets no gradient, and may jump. With
            `num_samples > 1`, the other runs give a baseline already. So do the other particles of
            a `logsumexp`, but only to a draw without this one.
        shape: Leading axes of independent draws.

    Examples:
        >>> import jax, adev_jax as aj
        >>> loss = lambda p: 1.0 * aj.reinforce(aj.Bernoulli(p), baseline=0.5)
        >>> float(aj.grad_estimate(loss)(0.5, jax.random.key(0)))
        1.0
    """
    if isinstance(baseline, int | float) and baseline == 0:
        return draw_with(Reinforce, d, shape)
    given, shape = incidental(as_float(baseline)), as_shape(shape)
    rule = lambda d, own=given: Reinforce(d, _per_element(own, d.batch_shape))
    if not (shape and given.ndim):
        return draw_with(rule, d, shape)
    return draw_with(rule, d, shape, _per_element(given, shape + _batch_shape(d)))


def _batch_shape(d: Any) -> Shape:
    return _batch_shape(d.p) if isinstance(d, Joint) else as_distribution(d).batch_shape


def _per_element(baseline: Array, elements: Shape) -> Array:
    try:
        return jnp.broadcast_to(baseline, elements)
    except ValueError:
        shapes = f"has shape {baseline.shape}, and the draw has {elements} elements"
        raise ParameterError(here(f"The baseline {shapes}. Give a scalar, or one each.")) from None


class Reinforce(Strategy):
    name = "reinforce"

    def __init__(self, d: Distribution, baseline: Array | None = None) -> None:
        self.d, self.baseline = d, baseline

    @property
    def conditions(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.d.conditions + (_ROUNDED,) * (self.d.scorable is not None)

    def fault(self) -> Array | None:
        return first_fault(self.d.holds() + ([self.d.scorable()] if self.d.scorable else []))

    def draw(self, noise: Any, choice: Array) -> Outcome:
        x, score = self.d.scored(noise)
        baseline = None if self.baseline is None else self.baseline.astype(score.dtype)
        return Outcome(x, score, baseline=baseline, fault=self.fault())

    def integrand(self) -> Rule:
        return by_density(self.d)
