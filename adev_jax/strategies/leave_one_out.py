"""The score function over several draws, each the others' baseline."""

from typing import Any

from adev_jax.core.checks import whole_number
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.repeating import ShapeLike
from adev_jax.strategies.base import draw_with
from adev_jax.strategies.reinforce import Reinforce


def leave_one_out(n: int, d: Any, *, shape: ShapeLike = ()) -> Any:
    """Run what follows on `n` draws, and give each the mean of the others as its baseline.

        d E[k(x)] = E[mean_i dk(x_i) + (k(x_i) - mean_{j != i} k(x_j)) d log p(x_i)]

    Unbiased where `reinforce` is. All such draws of a program share the same runs, so it takes the
    largest `n`, not their product. Kool, van Hoof and Welling (2019), "Buy 4 REINFORCE Samples, Get
    a Baseline for Free!". In a `logsumexp` over its particles, those are the baseline instead.
    """
    n = whole_number("The `n` of `leave_one_out`", n, least=2)
    return draw_with(lambda d: LeaveOneOut(d, n), d, shape)


class LeaveOneOut(Reinforce):
    name, static = "leave_one_out", ("replicas",)

    def __init__(self, d: Distribution, n: int) -> None:
        super().__init__(d)
        self.replicas = n
