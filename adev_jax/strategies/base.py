"""What the strategies share."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax import Array, lax

from adev_jax.core.arrays import Shape
from adev_jax.core.primitives import draw
from adev_jax.core.rule import Cause, Outcome, Rule, first_fault
from adev_jax.core.source import here
from adev_jax.core.staging import promoting
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.compound import Joint
from adev_jax.distributions.foreign.convert import as_distribution, draw_dtype
from adev_jax.distributions.repeating import ShapeLike, as_shape, repeat
from adev_jax.errors import UnsupportedError


class Strategy(Rule):
    """A rule that draws from the distribution `d`."""

    def __init__(self, d: Distribution) -> None:
        self.d = d

    @property
    def shape(self) -> Shape:  # type: ignore[override]
        return self.d.batch_shape

    @property
    def elementwise(self) -> bool:  # type: ignore[override]
        return self.d.elementwise

    @property
    def discrete(self) -> bool:  # type: ignore[override]
        return self.d.discrete

    @property
    def bounds(self) -> tuple[float, float]:  # type: ignore[override]
        return self.d.bounds

    @property
    def conditions(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.d.conditions

    @property
    def subject(self) -> str:
        return self.d.name

    @property
    def law(self) -> Distribution:
        return self.d

    def noise(self) -> Any:
        return self.d.noise()

    def fault(self) -> Array | None:
        """The `fault` of an outcome."""
        return first_fault(self.d.holds())

    def per_element(self, log_density: Array) -> Array:
        """A log density, summed if its elements are not those of this rule."""
        return log_density if log_density.shape == self.shape else log_density.sum()

    def smooth_parts(self, noise: Any, value: Any) -> Any:
        return self.d.density_parts(value)

    def plain(self) -> Rule:
        return self if self.pathwise else Simulated(self.d)


class Untracked(Strategy):
    """A draw whose distribution the estimate does not depend on, such as a proposal."""

    name = "untracked"

    def draw(self, noise: Any, choice: Array) -> Outcome:
        return Outcome(lax.stop_gradient(self.d).from_noise(noise), fault=self.fault())

    def smooth_parts(self, noise: Any, value: Any) -> Any:
        return ()

    def plain(self) -> Rule:
        return self


class Simulated(Untracked):
    """A draw that refuses to be differentiated."""

    name = "plain"

    def jumps(self) -> Sequence[Cause | None]:
        return [NOT_PATHWISE] * len(jax.tree.leaves(self))


NOT_PATHWISE = Cause(
    "a draw that is not pathwise, in one simulated run",
    "Differentiate the mean, through `estimate` or `grad_estimate`.",
)


def draw_with(strategy: Callable[..., Rule], d: Any, shape: ShapeLike, *each: Any) -> Any:
    """Draw by `strategy(d, *each)`, from any kind of distribution that a user may pass.

    The draws are independent along the axes `shape`, with which the arrays in `each` lead.
    """
    shape = as_shape(shape)
    if isinstance(d, Joint):

        def pair(*each: Any) -> tuple[Any, Any]:
            x = draw_with(strategy, d.p, (), *each)
            return x, draw_with(strategy, d.k(x), (), *each)

        return repeat(pair, shape, *each)
    with promoting():
        ours, lanes = as_distribution(d).in_lanes(shape)
        return repeat(lambda *each: draw_like(d, strategy(ours, *each)), lanes, *each)


def draw_like(d: Any, rule: Rule) -> Any:
    """Draw by `rule`, in the dtype that the library of `d` gives its draws."""
    value, dtype = draw(rule), draw_dtype(d)
    return value if dtype is None else value.astype(dtype)


def cannot_serve(strategy: str, d: Distribution, needs: str, instead: str) -> UnsupportedError:
    """The refusal of a strategy that does not fit a distribution."""
    return UnsupportedError(
        here(f"`{strategy}` needs {needs}, which {d.name} lacks. Use {instead}.")
    )
