"""Reads the values that places had in a run."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array

from adev_jax.analysis.places import Place, take
from adev_jax.analysis.thresholds.sources import original
from adev_jax.analysis.thresholds.ways import Read
from adev_jax.core.compat import rebind
from adev_jax.core.graph import Block, Const, Loop, Var
from adev_jax.engine.crediting.scores import ScoredRun, Scores
from adev_jax.engine.running.interpreter import Env, Feeds
from adev_jax.engine.running.ledger import Ledger, Slot
from adev_jax.engine.running.run import State

Need = tuple[Loop | None, Sequence[Place]]
"""Places to be read after each step of a loop that leaves no record, or else after the run."""


class ReadingRun(ScoredRun):
    """A run that records some places, and reads them as soon as it has them all."""

    def __init__(self, scores: Scores, slots: Collection[Slot], needs: Sequence[Need]) -> None:
        self.frames = frames = {x: Frame(scores.plan.block, x) for x, _ in needs}
        until = {slot: x for x, places in needs for slot in frames[x].slots(places)}
        super().__init__(scores, [*slots, *until])
        self.slots.until = {slot: region for slot, region in until.items() if region}

    def seen(self, region: Loop | None, read: Read, feeds: Feeds, state: State) -> State:
        """The state after the places of a region have been read."""
        raise NotImplementedError

    def finished(
        self, block: Block, outer: Env, ledger: Ledger, feeds: Feeds, state: State
    ) -> State:
        for region, frame in self.frames.items():
            if block is (region.body if region else frame.block):
                state = self.seen(region, partial(frame.read, ledger, outer), feeds, state)
        return state


class Frame:
    """Where to find values: in the whole program, or in one step of the loop `region`."""

    def __init__(self, block: Block, region: Loop | None) -> None:
        self.block, self.region = block, region

    def slots(self, places: Iterable[Place]) -> Iterator[Slot]:
        """What a run must record, for these to be read."""
        for place in map(self._located, places):
            if self._is_hidden(place.var):
                yield from self.slots(map(place.at, _inputs(place.var)))
            elif place.var.id in (self.region.body if self.region else self.block).ids:
                yield Slot(place.var)

    def read(self, ledger: Ledger, outer: Mapping[Var, Any], place: Place) -> Array:
        """The entries of a place, in an array that broadcasts to its shape."""
        place = self._located(place)
        var, key = place.var, Slot(place.var).key
        if self._is_hidden(var):  # A step of an elementwise function, such as `relu`.
            node: Any = var.node
            ins = [self.read(ledger, outer, place.at(x)) for x in _inputs(var)]
            return ins[0] if node.body else rebind(node.eqn, jnp.broadcast_arrays(*ins))[0]
        value = var.value if isinstance(var, Const) else outer[var] if var in outer else ledger[key]
        return take(jnp.asarray(value, var.dtype), place.coordinates)

    def _is_hidden(self, var: Var) -> bool:
        return var.node is not None and var.id not in self.block.ids

    def _located(self, place: Place) -> Place:
        """A copy that a scan makes in every step is read from its source, and so not stacked."""
        return place if self.region or not place.scans else original(place)


def _inputs(var: Var) -> list[Var]:
    node: Any = var.node
    return [node.body.outs[node.outs.index(var)]] if node.body else node.ins
