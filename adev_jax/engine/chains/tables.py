"""Arrays with named axes. A table has an axis only for what it varies with."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from adev_jax.core.struct import Struct

_order = itertools.count()


@dataclass(frozen=True, eq=False)
class Name:
    """An axis over the values of a source, which lies on some `plates`, or else over a plate."""

    size: int
    plates: "frozenset[Name] | None" = None
    order: int = field(default_factory=_order.__next__)


class Table(Struct):
    """A pytree of arrays that lead with the axes of `names`. The rest are their *own* axes."""

    static = ("names",)

    def __init__(self, value: Any, names: Iterable[Name] = ()) -> None:
        self.value, self.names = value, tuple(names)

    @property
    def sources(self) -> list[Name]:
        """The names that are not plates."""
        return [x for x in self.names if x.plates is not None]

    def opened(self, *groups: Sequence[Name], spread: bool = False) -> "Table":
        """With a first own axis for each group of names, over their joint values.

        Unless it is `spread`, that has length one if the table has no name of the group.
        """
        inner = [x for group in groups for x in group]
        rest = [x for x in self.names if x not in inner]
        full = [group if spread or set(group) & set(self.names) else [] for group in groups]
        names = [*rest, *(x for group in full for x in group)]
        sizes = [*(x.size for x in rest), *(math.prod(x.size for x in group) for group in full)]

        def move(x: Array) -> Array:
            own = jnp.shape(x)[len(self.names) :]
            axes = [*map(names.index, self.names), *range(len(names), len(names) + len(own))]
            x = jnp.transpose(x, sorted(range(len(axes)), key=axes.__getitem__))
            wide = jax.lax.broadcast_in_dim(x, (*(y.size for y in names), *own), sorted(axes))
            return wide.reshape(*sizes, *own)

        return Table(jax.tree.map(move, self.value), rest)

    def closed(self, axes: Mapping[int, Name]) -> "Table":
        """With names for some of the own axes."""
        at = dict(zip(self.names, itertools.count())) | {
            name: len(self.names) + axis for axis, name in axes.items()
        }
        names = _sorted(at)
        move = lambda x: jnp.moveaxis(x, [at[y] for y in names], range(len(names)))
        return Table(jax.tree.map(move, self.value), names) if axes else self

    def reopened(self, axes: Mapping[int, Name]) -> "Table":
        """The inverse of `closed`."""
        table = self.opened(*([x] for x in axes.values()), spread=True)
        return lift(lambda x: jnp.moveaxis(x, range(len(axes)), list(axes)), table)


def _sorted(names: Iterable[Name]) -> list[Name]:
    return sorted(set(names), key=lambda x: (x.plates is not None, x.order))


def lift(fn: Callable[..., Any], *tables: Table) -> Table:
    """`fn` of the entries of some tables, for each joint value of their names."""
    names = _sorted(x for table in tables for x in table.names)
    for name in reversed(names):
        fn = jax.vmap(fn, [0 if name in x.names else None for x in tables])
    return Table(fn(*(x.value for x in tables)), names)


def contract(tables: Sequence[Table], keep: Callable[[Name], bool]) -> Table:
    """The product of tables without own axes, summed over the names that are not kept."""
    names = _sorted(x for table in tables for x in table.names)
    kept, numbers = list(filter(keep, names)), lambda own: list(map(names.index, own))
    operands: list[Any] = [y for x in tables for y in (x.value, numbers(x.names))]
    return Table(jnp.einsum(*operands, numbers(kept), precision="highest"), kept)
