"""Lays the entries of an array out in one row for each group."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from adev_jax.analysis.places import take
from adev_jax.core.arrays import Shape


class Seating:
    """Rows of one width, for the entries of an array of this shape for which `where` holds."""

    def __init__(self, shape: Shape, where: np.ndarray, group: np.ndarray, groups: int) -> None:
        self.shape, self.groups = shape, groups
        sizes = np.broadcast_shapes(where.shape, group.shape, (1,) * len(shape))
        # Only the axes along which the group or the mask varies need a table.
        self._order = sorted(range(len(shape)), key=lambda axis: sizes[axis] == 1)
        self._length = math.prod(sizes)
        where, group = (np.broadcast_to(x, sizes).ravel() for x in (where, group))
        positions = np.flatnonzero(where)
        positions = positions[np.argsort(group[positions], kind="stable")]
        counts = np.bincount(group[positions], minlength=groups)
        self._taken = np.arange(counts.max()) < counts[:, None]
        self._seats = np.zeros(self._taken.shape, int)
        self._seats[self._taken] = positions
        self.width = self._taken.shape[1] * (math.prod(shape) // self._length)

    def __call__(self, x: Array, empty: float | None = None) -> Array:
        """`x` as groups by width. A seat that no entry takes holds `empty`, or any entry."""
        rows = jnp.broadcast_to(x, self.shape).transpose(self._order).reshape(self._length, -1)
        rows = take(rows, [self._seats.ravel()]) if self._length > 1 else rows
        rows = jnp.broadcast_to(rows, (self._seats.size, rows.shape[-1]))
        if empty is not None and not self._taken.all():
            rows = jnp.where(self._taken.reshape(-1, 1), rows, empty)
        return rows.reshape(self.groups, self.width)
