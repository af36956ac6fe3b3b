"""Tests NumPyro's constraints without LAPACK.

NumPyro tests a matrix by its eigenvalues. A check runs beside the program, and jaxlib can deadlock
when two batched LAPACK calls run at once on few cores.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.arrays import as_float
from adev_jax.core.tangents import incidental
from adev_jax.distributions.foreign.recognise import is_a
from adev_jax.distributions.foreign.steps import entrywise


def is_spectral(constraint: Any) -> bool:
    """Whether a constraint is one on eigenvalues."""
    return is_a(entrywise(constraint), "_CorrMatrix", "_PositiveDefinite", "_PositiveSemiDefinite")


def satisfies(constraint: Any, x: Any) -> Any:
    """`constraint(x)`."""
    if not is_spectral(constraint):
        return constraint(x)
    x, kind = incidental(as_float(x)), entrywise(constraint)
    diagonal, info = jnp.diagonal(x, 0, -2, -1), jnp.finfo(x.dtype)
    valid = jnp.isclose(x, x.mT).all((-2, -1))
    if is_a(kind, "_CorrMatrix"):
        valid &= (jnp.abs(diagonal - 1) < 1e-6).all(-1)
    if is_a(kind, "_PositiveSemiDefinite"):
        slack = 4 * info.eps * diagonal.sum(-1) + info.tiny
        x += slack[..., None, None] * jnp.eye(x.shape[-1], dtype=x.dtype)
    return (valid & _has_positive_pivots(x)).all(range(2 - constraint.event_dim, 0))


def _has_positive_pivots(matrix: Array) -> Array:
    """Whether a symmetric matrix is positive definite, by Gaussian elimination."""

    def eliminate(rest: Array, i: Array) -> tuple[Array, Array]:
        row = rest[..., i, :]
        return rest - row[..., None] * (row / row[..., i, None])[..., None, :], row[..., i]

    return (lax.scan(eliminate, matrix, jnp.arange(matrix.shape[-1]))[1] > 0).all(0)
