"""When two values count as the same."""

from typing import Any

import jax.numpy as jnp

from adev_jax.analysis.smoothness.prover.polynomial import ONE, Polynomial, number

Probes = tuple[Polynomial, Polynomial]
"""The values of one side, near a boundary and further off."""


def meet(a: Polynomial, b: Polynomial, dtype: Any, allowed: Polynomial | None = None) -> bool:
    """Whether each coefficient of the difference is rounding, or within that of `allowed`."""
    if not (a.is_precise and b.is_precise):
        return False
    rounding = 1e-13 if jnp.finfo(dtype).bits >= 64 else 3e-7
    difference = a - b
    for monomial, c in difference.terms.items():
        size = difference.scale if monomial == ONE else abs(a.terms.get(monomial, 0))
        slack = max(abs(allowed.terms.get(monomial, 0)), difference.error) if allowed else 0
        if not abs(c) <= max(rounding * size, slack):
            return False
    return True


def converge(a: Probes, b: Probes, dtype: Any) -> bool:
    """Whether the difference near the boundary is rounding, or far smaller than further off."""
    return meet(a[0], b[0], dtype, allowed=(a[1] - b[1]) * number(1 / 8))
