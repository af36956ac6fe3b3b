"""The pathwise derivative, with a term for each threshold that the draw meets."""

from typing import Any

from adev_jax.core.checks import whole_number
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.pivots import can_pivot
from adev_jax.distributions.repeating import ShapeLike
from adev_jax.strategies.base import cannot_serve, draw_with
from adev_jax.strategies.reparam import Reparam


def boundary(d: Any, alternatives: int | None = None, *, shape: ShapeLike = ()) -> Any:
    """Draw `x` as `reparam` does, and let it meet thresholds that move.

    Where a comparison changes its result at `x = r`, and `F` is the CDF of `d`,

        d E[k(x)] = E[k'(x) dx + d(F(r)) (k(just below r) - k(just above r))]

    Unbiased if each compared value is a monotone function of one draw, piece by piece, which is
    checked. Each threshold takes two reruns, for the value alone. The parameters of a Normal,
    LogNormal, TruncatedNormal, Gumbel, Laplace, Logistic, Uniform, Exponential or Gamma may move;
    those of other distributions must be fixed. Lee, Yu and Yang (2018), "Reparameterization
    Gradient for Non-differentiable Models".

    Args:
        d: A continuous distribution.
        alternatives: Rerun only this many of the thresholds, picked by the density at their roots.
            In a `while_loop` the default is 4.
        shape: Leading axes of independent draws.

    Examples:
        >>> import jax, adev_jax as aj
        >>> loss = lambda level: 1.0 * (aj.boundary(aj.Uniform(0.0, 4.0)) < level)
        >>> float(aj.grad_estimate(loss)(1.0, jax.random.key(0)))
        0.25
    """
    if alternatives is not None:
        alternatives = whole_number("The `alternatives` of `boundary`", alternatives, least=1)
    return draw_with(lambda d: Boundary(d, alternatives), d, shape)


class Boundary(Reparam):
    name, may_pivot, static = "boundary", True, ("picks",)

    def __init__(self, d: Distribution, picks: int | None) -> None:
        if not (d.pathwise and can_pivot(d)):
            needs = "a continuous sampler, and a density for each coordinate"
            raise cannot_serve("boundary", d, needs, "`sample`")
        self.d, self.picks = d, picks
