"""Finds the *plates*: the axes along which the elements of sources can be summed side by side.

Invariant: if an axis of a source is on a plate, then each use of that source has one axis on the
same plate, and each of its elements reads only the matching element of the source. Along its other
axes a source is summed jointly.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from scipy.cluster.hierarchy import DisjointSet

from adev_jax.analysis.chains.obstacles import Obstacle
from adev_jax.analysis.chains.sources import Axis, Pairing, Sources
from adev_jax.core.graph import Node, Scan, reachable

_STEPS_MEET = (
    "This reads several steps of a loop at once, and not by way of its carry. Keep what it needs "
    "in the carry, and compute it inside the loop, one step at a time."
)


class Use(NamedTuple):
    """An array that is a function of sources: a term, the chances of a draw, or a state."""

    owner: Hashable
    """What its axes are the axes of: a source, or else a term."""
    rank: int
    pairing: Pairing
    node: Node


class Plates:
    """The plate of each axis. One is named by any of its axes.

    The lanes of the `independent` chains must also share no draw of their steps.
    """

    def __init__(
        self, sources: Sources, uses: Sequence[Use], independent: Collection[Scan]
    ) -> None:
        self.sources, self.uses, self._joint = sources, uses, set[Hashable]()
        self._independent = independent
        self._same = {x.last: x.var for own in sources.states.values() for x in own}
        while found := set(self._faults()) - self._joint:
            self._joint |= found

    def of(self, owner: Hashable, axis: Axis) -> Hashable | None:
        """The plate that an axis is on, if any."""
        key = self._key(owner, axis)
        if key in self._joint or key not in self._sets:
            return key if isinstance(key, Scan) else None
        return self._sets[key]

    def _key(self, owner: Any, axis: Axis) -> Hashable:
        return axis if isinstance(axis, Scan) else (self._same.get(owner, owner), axis)

    def _keys(self, source: Any) -> dict[Axis, Hashable]:
        return {x: self._key(source, x) for x, n in self.sources.axes[source].items() if n > 1}

    def _faults(self) -> Iterator[Hashable]:
        """Link the axes that run along each other, and give those that break the invariant."""
        self._sets = DisjointSet(x for y in self.sources.axes for x in self._keys(y).values())
        for use in self.uses:
            for source, pairs in use.pairing.items():
                for axis, key in self._keys(source).items():
                    if axis in pairs and self._key(use.owner, pairs[axis]) not in self._joint:
                        self._link(key, self._key(use.owner, pairs[axis]))
                    elif isinstance(axis, Scan):
                        raise Obstacle(_STEPS_MEET, use.node)
                    else:
                        yield key
        for first, *others in (x for x in self.sources.states.values() if x):
            for state in others:  # Lanes that never meet may as well share a plate.
                for axis in range(min(len(first.var.shape), len(state.var.shape))):
                    if first.var.shape[: axis + 1] == state.var.shape[: axis + 1]:
                        self._link(self._key(first.var, axis), self._key(state.var, axis))
            own = [x.var for x in (first, *others)]
            behind = self._behind(own, first.scan) if first.scan in self._independent else own
            yield from self._uncommon(own, behind)
        for use in self.uses:
            scans = [x for x in use.node.within if isinstance(x, Scan)]
            yield from self._repeated(use, [*scans, *range(use.rank)])

    def _link(self, a: Hashable, b: Hashable) -> None:
        if self._joint.isdisjoint([a, b]):
            self._sets.add(a)
            self._sets.add(b)
            self._sets.merge(a, b)

    def _behind(self, states: list[Any], scan: Scan) -> list[Any]:
        """These states, and the sources of one step on which the next ones depend."""
        steps = self.of(None, scan)
        has_steps = lambda x: steps in (self.of(x, axis) for axis in self.sources.axes[x])
        read = lambda x: (y for use in self.uses if use.owner is x for y in use.pairing)
        return reachable(states, lambda x: filter(has_steps, read(x)))

    def _uncommon(self, states: Sequence[Any], sources: Sequence[Any]) -> Iterator[Hashable]:
        """The axes of states that are not on a plate of each of these sources."""
        common = set.intersection(*({self.of(x, i) for i in self._keys(x)} for x in sources))
        for state in states:
            yield from (k for i, k in self._keys(state).items() if self.of(state, i) not in common)

    def _repeated(self, use: Use, axes: Iterable[Axis]) -> Iterator[Hashable]:
        """An array that has one plate twice pairs each element with every other."""
        on = defaultdict(list)
        for axis in axes:
            on[self.of(use.owner, axis)].append(axis)
        for plate in (x for x in on if x is not None and on[x][1:]):
            if all(isinstance(x, Scan) for x in on[plate]):
                raise Obstacle(_STEPS_MEET, use.node)
            yield from (x for x in self._sets.subset(plate) if not isinstance(x, Scan))
