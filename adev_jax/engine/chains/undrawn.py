"""Runs a loop or a branch for those of its values that no draw inside it reaches."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from adev_jax.core.graph import Block, Const, Cost, Draw, Var, parents, reachable
from adev_jax.engine.running.interpreter import Feed, Interpreter
from adev_jax.engine.running.ledger import Slot, Slots


class Undrawn:
    """An output of a loop or a branch, or a carry in all its steps, as a function of its `reads`.

    Zeros stand for the draws and for all else that is read. What comes of them is dead code.
    """

    def __init__(self, var: Var) -> None:
        assert var.node
        self.var, self.block = var, Block(nodes=[var.node])
        behind = reachable([var], lambda x: parents(x) if x.id in self.block.ids else [])
        self.reads = [x for x in behind if x.id not in self.block.ids and not isinstance(x, Const)]
        self.slots = Slots({Slot(var): var})

    def __call__(self, *values: Any) -> Array:
        env = {x: _zeros(x) for x in self.block.free} | dict(zip(self.reads, values, strict=True))
        feeds = {node.id: Feed(()) for node in self.block.draws}
        return Interpreter(self).block(self.block, env, [], feeds, None)[1][Slot(self.var).key]

    def draw(self, node: Draw, ins: list[Any], feed: Feed, state: Any) -> Any:
        """Draw nothing."""
        return list(map(_zeros, node.outs)), {}, state

    def cost(self, node: Cost, value: Array, state: Any) -> Array:
        """Add nothing."""
        return value

    def finished(self, *_: Any) -> None:
        """Keep no state."""


def _zeros(var: Var) -> Array:
    return jnp.zeros(var.shape, var.dtype)
