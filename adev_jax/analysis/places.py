"""Places: elements of a variable, named by indices that are known before the program runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from adev_jax.analysis.constants import constant
from adev_jax.core.arrays import Shape
from adev_jax.core.graph import Draw, Op, Scan, Var, scans_around

Index = tuple[np.ndarray, ...]
_INTEGER_OPS: dict[str, Any] = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "lt": np.less, "max": np.maximum,
    "min": np.minimum, "select_n": lambda which, *cases: np.choose(which.astype(int), cases),
    "convert_element_type": np.asarray,
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Place:
    """An array of elements of `var`. All its arrays broadcast to `shape`."""

    var: Var
    index: Index
    steps: Mapping[Scan, np.ndarray]
    """The step of each scan. Without an entry, a scan stays at the step that it is running."""
    shape: Shape
    where: np.ndarray = field(default_factory=lambda: np.array(True))
    """Which entries count."""
    private: bool = False
    """Whether the first axis lists what one entry of some other place is computed from."""

    @classmethod
    def whole(cls, var: Var, scans: tuple[Scan, ...]) -> "Place":
        """Every element of a variable, at every step of these scans."""
        shape = (*(scan.length for scan in scans), *var.shape)
        axes = np.indices(shape, sparse=True)
        return cls(var, axes[len(scans) :], dict(zip(scans, axes, strict=False)), shape)

    def at(self, var: Var, index: Any = None) -> "Place":
        """Elements of another variable. By default the same ones, as in an elementwise step."""
        index = self.index[: len(var.shape)] if index is None else index
        pairs = zip(index, var.shape, strict=False)
        clipped = tuple(np.clip(i, 0, n - 1) if n > 1 else np.array(0) for i, n in pairs)
        return replace(self, var=var, index=clipped)

    def in_step(self, scan: Scan, step: Any) -> "Place":
        """The same elements, in another step."""
        return replace(self, steps={**self.steps, scan: np.clip(step, 0, scan.length - 1)})

    def only(self, mask: Any) -> "Place":
        """Those of the entries for which `mask` holds."""
        return self if np.all(mask) else replace(self, where=np.asarray(self.where & mask))

    def widened(self, size: int) -> tuple["Place", np.ndarray]:
        """The same elements with a new first axis, and the positions along that."""
        return replace(self, shape=(size, *self.shape)), np.arange(size).reshape(
            -1, *[1] * self.rank
        )

    def along(self, axis: int, position: Any) -> "Place":
        """The elements at another position along one axis of the variable."""
        return self.at(self.var, (*self.index[:axis], position, *self.index[axis + 1 :]))

    def beyond(self, rank: int) -> "Place":
        """The same, with the first axis moved in front of `rank` others."""
        ones = (1,) * max(rank - self.rank + 1, 0)
        moved = lambda x: x.reshape(len(x), *ones, *x.shape[1:]) if x.ndim == self.rank else x
        shape = (self.shape[0], *ones, *self.shape[1:])
        return Place(self.var, tuple(map(moved, self.index)), self.steps, shape, moved(self.where))

    @property
    def rank(self) -> int:
        """The length of `shape`."""
        return len(self.shape)

    @property
    def scans(self) -> list[Scan]:
        """The scans over which the variable is stacked."""
        return [scan for scan in scans_around(self.var) if scan in self.steps]

    @property
    def coordinates(self) -> Index:
        """The index into the variable, stacked over its scans."""
        return (*(self.steps[scan] for scan in self.scans), *self.index)

    @property
    def sizes(self) -> tuple[int, ...]:
        """The shape of that stack."""
        return (*(scan.length for scan in self.scans), *self.var.shape)

    def same(self, other: "Place") -> np.ndarray:
        """Which entries are the same element in both."""
        if self.var is not other.var:
            return np.array(False)
        pairs = zip(self.coordinates, other.coordinates, strict=True)
        return reduce(np.logical_and, (a == b for a, b in pairs), np.array(True))


def draw_of(place: Place) -> Draw:
    """The draw whose value a place is in."""
    assert isinstance(place.var.node, Draw)
    return place.var.node


def first_step(scan: Scan) -> int:
    """The position of the step that runs first."""
    return scan.length - 1 if scan.reverse else 0


def known_integer(place: Place, depth: int = 8) -> np.ndarray | None:
    """The values of integers that are made from constants and the counters of scans."""
    var, node = place.var, place.var.node
    if not depth or not (var.dtype == bool or np.issubdtype(var.dtype, np.integer)):
        return None
    if isinstance(node, Scan) and var in node.body.ins and node in place.steps:
        i, step = node.body.ins.index(var), place.steps[node]
        if i >= node.carries:
            return known_integer(place.at(node.ins[i], (step, *place.index)), depth - 1)
        start, update = known_integer(place.at(node.ins[i]), depth - 1), node.body.outs[i].node
        if start is None or not isinstance(update, Op) or update.name != "add":
            return None
        stride = constant(update.ins[1]) if update.ins[0] is var and not var.shape else None
        return None if stride is None else start + stride * abs(step - first_step(node))
    if (value := constant(var)) is not None:
        return np.asarray(value[place.index])
    if not isinstance(node, Op) or node.name not in _INTEGER_OPS:
        return None
    ins = [known_integer(place.at(x), depth - 1) for x in node.ins]
    return None if any(x is None for x in ins) else np.asarray(_INTEGER_OPS[node.name](*ins))


def counted_scan(var: Var) -> Scan | None:
    """The scan whose position a scalar is, if it is one."""
    place = Place.whole(var, scans_around(var))
    if not place.steps or (value := known_integer(place)) is None:
        return None
    return next((scan for scan, step in place.steps.items() if (value == step).all()), None)


def take(array: Array, coordinates: Sequence[np.ndarray]) -> Array:
    """`array[coordinates]`, by slices and transposes where that can be. Axes of one broadcast."""
    rank = max(map(np.ndim, coordinates), default=0)
    pairs = zip(coordinates, array.shape, strict=False)
    indices = [np.array(i if n > 1 else 0, ndmin=rank) for i, n in pairs]
    varying = [[axis for axis, n in enumerate(i.shape) if n > 1] for i in indices]
    axes = [axis for own in varying for axis in own]
    if any(own[1:] for own in varying) or len(set(axes)) < len(axes):
        return array[tuple(indices)]
    for axis, index in enumerate(i.ravel() for i in indices):
        if (np.diff(index) == 1).all():
            array = lax.slice_in_dim(array, int(index[0]), int(index[-1]) + 1, axis=axis)
        else:
            array = jnp.take(array, index, axis, mode="clip")
    order = sorted(range(len(indices)), key=varying.__getitem__)
    shape = np.broadcast_shapes(*(i.shape for i in indices)) + array.shape[len(indices) :]
    return array.transpose(*order, *range(len(indices), array.ndim)).reshape(shape)
