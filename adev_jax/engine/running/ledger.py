"""What a run of the program writes down, for the estimate to be assembled from."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from adev_jax.core.graph import Block, Const, Draw, Loop, Node, Var, steps_around


class Slot(NamedTuple):
    """The value of a variable, or one field of the outcome of a draw."""

    place: Var | Draw
    field: str = "value"

    @property
    def key(self) -> tuple[int, str]:
        """A name that JAX can sort."""
        return self.place.id, self.field

    @property
    def multiplies(self) -> bool:
        """Whether entries combine by their product, not by their sum."""
        return self.field == "weight"


Ledger = dict[tuple[int, str], Array]
"""An array for each slot: stacked over the scans around its place, and folded over each
`while_loop`. Where the place is not reached, it holds the neutral element."""


class Slots:
    """The slots that a run records, with the type of one entry of each."""

    def __init__(self, types: Mapping[Slot, Any]) -> None:
        self.types = types
        self.until: Mapping[Slot, Loop] = {}
        """Those that are kept only until a step of some loop ends."""

    def __contains__(self, slot: Slot) -> bool:
        return slot in self.types

    def inside(self, block: Block) -> list[Slot]:
        """Those that a pass through this block leaves."""
        ended = {x for x, loop in self.until.items() if loop.body is block or loop.id in block.ids}
        return [slot for slot in self.types if slot.place.id in block.ids and slot not in ended]

    def lasting(self, block: Block, ledger: Ledger) -> Ledger:
        """The entries that a pass through this block leaves."""
        ended = {slot.key for slot, loop in self.until.items() if loop.body is block}
        return {key: x for key, x in ledger.items() if key not in ended}

    def blank(self, node: Node) -> Ledger:
        """The ledger of a branch or a loop in which nothing is reached."""
        ledger = {}
        for slot in (slot for block in node.blocks for slot in self.inside(block)):
            steps = steps_around(slot.place)[len(steps_around(node)) :]
            entry = self.types[slot]
            ledger[slot.key] = jnp.full(steps + entry.shape, slot.multiplies, entry.dtype)
        return ledger

    def combined(self, block: Block, a: Ledger, b: Ledger) -> Ledger:
        """Two passes through a block, as one."""
        return {
            slot.key: (jnp.multiply if slot.multiplies else jnp.add)(a[slot.key], b[slot.key])
            for slot in self.inside(block)
        }

    def folded(self, block: Block, stacked: Ledger) -> Ledger:
        """All passes through a block, as one."""
        return {
            slot.key: (jnp.prod if slot.multiplies else jnp.sum)(
                stacked[slot.key], 0, self.types[slot].dtype
            )
            for slot in self.inside(block)
        }


def entry(ledger: Ledger, slot: Slot) -> Any:
    """What a slot holds. A constant is not recorded."""
    return slot.place.value if isinstance(slot.place, Const) else ledger[slot.key]
