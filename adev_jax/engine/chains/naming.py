"""Gives each source and plate of a model its name, and numbers the joint values of a source."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from adev_jax.analysis.chains.model import Model
from adev_jax.core.graph import Scan
from adev_jax.engine.chains.tables import Name, Table, lift


class Names:
    """The names of a model. Those of its sources are in the order of the program."""

    def __init__(self, model: Model) -> None:
        self.model, self._plates, self._sources = model, dict[Hashable, Name](), dict[Any, Name]()
        for source, axes in model.sources.axes.items():
            steps = (self.steps(x) for x in axes if isinstance(x, Scan))
            plates = frozenset([*steps, *self.axes(source, self._shape(source)).values()])
            self._sources[source] = Name(round(2 ** model.bits([source])), plates)

    def __getitem__(self, source: Any) -> Name:
        return self._sources[source]

    def steps(self, scan: Scan) -> Name:
        """The plate of the steps of a scan."""
        return self._plates.setdefault(self.model.plates.of(None, scan), Name(scan.length))

    def axes(self, owner: Hashable, shape: Sequence[int]) -> dict[int, Name]:
        """The axes of a source or a term that are on plates."""
        found = {i: x for i in range(len(shape)) if (x := self.model.plates.of(owner, i))}
        return {i: self._plates.setdefault(x, Name(shape[i])) for i, x in found.items()}

    def on_plates(self, source: Any, table: Table) -> Table:
        """An array that is shaped like a source, with names for its axes that are on plates."""
        return table.closed(self.axes(source, self._shape(source)))

    def digits(self, source: Any, numbers: Table | None = None) -> Table:
        """The digit of each element of a source, for each of its joint values or for these."""
        shape, name = self._shape(source), self[source]
        numbers = numbers or Table(jnp.arange(name.size, dtype=jnp.int32), [name])
        powers = self._powers(source)
        digits = lift(lambda x: x // powers % self.model.radix[source], numbers)
        return digits.reopened(self.axes(source, shape))

    def number(self, source: Any, digits: Table) -> Table:
        """The inverse of `digits`. It is -1 if any digit is."""

        def number(x: Array) -> Array:
            return jnp.where((x < 0).any(), -1, (x * self._powers(source)).sum(dtype=jnp.int32))

        return lift(number, self.on_plates(source, digits))

    def _shape(self, source: Any) -> list[int]:
        return [n for axis, n in self.model.sources.axes[source].items() if isinstance(axis, int)]

    def _powers(self, source: Any) -> np.ndarray:
        shape = [self._shape(source)[axis] for axis in self.model.joint(source)]
        places = np.arange(math.prod(shape), dtype=np.int32).reshape(shape)
        return np.int32(self.model.radix[source]) ** places
