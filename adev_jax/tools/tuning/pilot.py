"""Measures the variance and the time of one gradient estimator."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from adev_jax.transforms.arguments import Arguments

_FEWEST, _MOST, _CALLS = 32, 2**17, 4
_EXACT = 1e-11
"""A variance below this share of the squared gradient is rounding."""


class Figures(NamedTuple):
    """Of `size` estimates. The variance is summed over the parameters."""

    size: int
    mean: np.ndarray
    variance: float
    seconds: float

    @property
    def product(self) -> float:
        """The variance times the time: the error that is left after a fixed time."""
        return max(self.variance, _EXACT * float(self.mean @ self.mean)) * self.seconds

    def agrees_with(self, other: "Figures") -> bool:
        """Whether the means are within six standard errors, or within rounding."""
        noise = self.variance / self.size + other.variance / other.size
        gap = self.mean - other.mean
        return bool(gap @ gap <= 36 * noise + 1e-6 * (other.mean @ other.mean))


def pilot(grad: Callable[..., Any], arguments: Arguments, key: Array, seconds: float) -> Figures:
    """Make estimates one after another, as a training loop does, for about this long."""

    def one(leaves: list[Array], i: Array) -> Array:
        # The barrier keeps what is the same in every estimate from leaving the loop.
        leaves, i = lax.optimization_barrier((leaves, i))
        theta, args, _ = arguments.static.merge(leaves)
        slopes = arguments.parameters_of(grad(theta, jax.random.fold_in(key, i), *args))
        return ravel_pytree(slopes)[0].real.astype(float)

    def more(leaves: list[Array], start: Array, end: Array, moments: Any) -> Any:
        def step(i: Array, moments: Any) -> Any:  # Welford's recurrence.
            x = one(leaves, i)
            mean = moments[0] + (x - moments[0]) / (i + 1)
            return mean, moments[1] + (x - moments[0]) @ (x - mean)

        return lax.fori_loop(start, end, step, moments)

    size = sum(arguments.leaves[i].size for i in arguments.parameters)
    moments, count, best, batch = (jnp.zeros(size), jnp.zeros(())), 0, np.inf, 1
    run = jax.jit(more).lower(arguments.leaves, 0, 0, moments).compile()
    deadline = time.perf_counter() + seconds
    while count < _MOST and (count < _FEWEST or time.perf_counter() < deadline):
        began = time.perf_counter()
        moments = jax.block_until_ready(run(arguments.leaves, count, count + batch, moments))
        count, best = count + batch, min(best, (time.perf_counter() - began) / batch)
        batch = int(np.clip(seconds / _CALLS / best, 1, min(16 * batch, _MOST)))
        if count > 1 and time.perf_counter() > deadline + 4 * seconds:
            break
    return Figures(
        count, np.asarray(moments[0], float), float(moments[1]) / max(count - 1, 1), best
    )
