"""For testing your own programs and primitives."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from scipy.special import ndtri

from adev_jax.tools.repeats import Moments, Repeats
from adev_jax.transforms.arguments import Arguments

__all__ = ["assert_unbiased"]
_FALSE_ALARM = 1e-6


def assert_unbiased(
    loss: Callable[..., Any],
    theta: Any,
    expected_grad: Any,
    *args: Any,
    key: Array | None = None,
    num_samples: int = 100_000,
    resolution: float | None = None,
    **kwargs: Any,
) -> None:
    """Raise `AssertionError` unless the mean gradient is `expected_grad`, by a z-test.

    A right gradient fails about once in a million keys. The test also fails when the estimates are
    too noisy for it to tell.

    Args:
        loss: The program, which gets `*args` and `**kwargs`.
        theta: Where to test.
        expected_grad: The truth, shaped like `theta`.
        *args: More arguments of the program.
        key: The default is a fixed one.
        num_samples: How many independent estimates to make.
        resolution: The smallest bias that the test must be able to see. The default is a quarter of
            the largest expected entry, or 0.05 if all are zero.
        **kwargs: More arguments of the program.

    Examples:
        >>> import adev_jax as aj
        >>> aj.testing.assert_unbiased(lambda p: p * aj.flip_reinforce(p), 0.3, 0.6)
    """
    arguments = Arguments(theta, args, kwargs)
    repeats = Repeats(loss, arguments, jax.random.key(0) if key is None else key, num_samples)
    expected = np.asarray(
        ravel_pytree(arguments.tangents(expected_grad, "expected_grad"))[0], float
    )
    moments = Moments()
    for rows in repeats.gradients():
        if not np.isfinite(rows).all():
            raise AssertionError("Some gradient estimates are not finite. See `diagnose`.")
        moments.add(rows)
    scale, z = np.abs(expected).max(), -ndtri(_FALSE_ALARM / 2 / expected.size)
    rounding = 1e3 * np.finfo(repeats.point.dtype).eps * max(scale, 0.01)
    excess = np.abs(moments.mean - expected) - z * moments.stderr - rounding
    if not excess[i := excess.argmax()] <= 0:
        raise AssertionError(
            f"The gradient is biased: entry {i} has mean {moments.mean[i]:.6g} with standard error "
            f"{moments.stderr[i]:.2g}, and {expected[i]:.6g} was expected."
        )
    resolution, visible = resolution or scale / 4 or 0.05, z * moments.stderr.max()
    if visible > resolution:
        raise AssertionError(
            f"Too little power to tell: a bias below {visible:.3g} would pass, and the resolution "
            f"is {resolution:.3g}. Use {num_samples * (visible / resolution) ** 2:,.0f} samples."
        )
