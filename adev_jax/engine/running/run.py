"""One run of the program: what its draws and costs do, and what it keeps track of."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from adev_jax.core.arrays import where_lanes
from adev_jax.core.graph import Block, Cost, Draw
from adev_jax.core.noise import generate
from adev_jax.core.rule import Outcome
from adev_jax.engine.running import compact
from adev_jax.engine.running.draws import Draws
from adev_jax.engine.running.interpreter import Env, Feed, Feeds, Interpreter, Pin, step_word
from adev_jax.engine.running.ledger import Ledger, Slot, Slots


class State(NamedTuple):
    """What is threaded through a run."""

    fault: Array
    running: dict[int, Any]
    """What a subclass keeps for a node, by its id."""


class Run:
    """The handler that makes draws by their rules, and records the given slots."""

    def __init__(self, draws: Draws, slots: Collection[Slot] = ()) -> None:
        self.draws = draws
        self.slots = Slots({slot: draws.entry_type(slot) for slot in slots})

    def __call__(
        self, block: Block, args: Sequence[Any], feeds: Feeds
    ) -> tuple[Any, Ledger, State]:
        """The outputs of the program, its ledger and its final state."""
        return Interpreter(self).block(block, {}, args, feeds, self.start())

    def start(self) -> State:
        """The state before the first node."""
        return State(jnp.int32(0), {})

    def draw(
        self, node: Draw, ins: list[Any], feed: Feed, state: State
    ) -> tuple[Any, Ledger, State]:
        """Make a draw in all its lanes."""
        site = self.draws.sites[node]
        noise = generate(feed.noise, site.noise()) if node in self.draws.keyed else feed.noise
        outcome = compact.draw(node, site, ins, noise, feed.choice)
        if node.live:
            outcome = _only_where(compact.expanded(ins[-1], node.live.shape), outcome)
        if outcome.fault is not None:
            code = outcome.fault.max(initial=0)
            code = jnp.where(code > 0, code + self.draws.first_code[node], 0)
            state = state._replace(fault=jnp.where(state.fault > 0, state.fault, code))
        if feed.pin:
            outcome = outcome._replace(value=_pinned(outcome.value, feed.pin, feed.noise))
        outcome, state = self.drawn(node, outcome, state)
        slots = (Slot(node, field) for field in Outcome._fields)
        ledger = {x.key: getattr(outcome, x.field) for x in slots if x in self.slots}
        return jax.tree.leaves(outcome.value), ledger, state

    def drawn(self, node: Draw, outcome: Outcome, state: State) -> tuple[Outcome, State]:
        """The outcome as it is recorded, and the state after it."""
        return outcome, state

    def cost(self, node: Cost, value: Array, state: State) -> Array:
        """The cost as it is recorded."""
        return value

    def finished(
        self, block: Block, outer: Env, ledger: Ledger, feeds: Feeds, state: State
    ) -> State:
        """The state after a pass through a block."""
        return state


def _pinned(value: Array, pin: Pin, key: Any) -> Array:
    now = (pin.numbers == pin.picked) & (pin.when is None or pin.when == step_word(key))
    return jnp.where(now, pin.values.astype(value.dtype), value)


def _only_where(live: Array, outcome: Outcome) -> Outcome:
    fields = {name: x for name, x in outcome._asdict().items() if name != "value" and x is not None}
    neutral = {name: jnp.full((), name == "weight", x.dtype) for name, x in fields.items()}
    return outcome._replace(**{k: where_lanes(live, x, neutral[k]) for k, x in fields.items()})
