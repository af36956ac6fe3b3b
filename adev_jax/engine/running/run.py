"""One run of the program: what its draws and costs do, and what it keeps track of."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from adev_jax.analysis.credit.ties import Ties
from adev_jax.core.arrays import default_float, where_lanes
from adev_jax.core.graph import Block, Cost, Draw, Var
from adev_jax.core.noise import generate
from adev_jax.core.rule import Outcome
from adev_jax.core.tangents import likelihood_ratio
from adev_jax.engine.crediting.spread import spread
from adev_jax.engine.running import compact
from adev_jax.engine.running.draws import Draws
from adev_jax.engine.running.interpreter import Feed, Feeds, Interpreter
from adev_jax.engine.running.ledger import Ledger, Slot, Slots


class State(NamedTuple):
    """What is threaded through a run."""

    fault: Array
    score: Array | None
    """The total so far, over the draws that are credited in order."""
    running: dict[int, Array]
    """The total so far of each score in a `while_loop`, where steps cannot be told apart later."""


class Run:
    """The handler that makes draws by their rules.

    Args:
        draws: The draws of the program.
        slots: What to record.
        in_order: The draws whose scores weight every later cost.
        in_loop: For costs in a `while_loop`, the scores in such loops that reach them.
    """

    def __init__(
        self,
        draws: Draws,
        slots: Collection[Slot] = (),
        in_order: Collection[Draw] = (),
        in_loop: Mapping[Var, Mapping[Draw, Ties]] | None = None,
    ) -> None:
        self.draws, self.in_order, self.in_loop = draws, in_order, in_loop or {}
        self.slots = Slots({slot: draws.entry_type(slot) for slot in slots})

    def __call__(
        self, block: Block, args: Sequence[Any], feeds: Feeds
    ) -> tuple[Any, Ledger, State]:
        """The outputs of the program, its ledger and its final state."""
        scores = (Slot(node, "score") for reach in self.in_loop.values() for node in reach)
        running = {slot.place.id: jnp.zeros_like(self.draws.entry_type(slot)) for slot in scores}
        state = State(
            jnp.int32(0), jnp.zeros((), default_float()) if self.in_order else None, running
        )
        return Interpreter(self).block(block, {}, args, feeds, state)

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
        if node in self.in_order:
            assert state.score is not None and outcome.score is not None
            state = state._replace(
                score=state.score + jnp.sum(outcome.score, dtype=default_float())
            )
            if outcome.baseline is not None:
                control = outcome.baseline * (1 - likelihood_ratio(outcome.score))
                outcome = outcome._replace(control=control)
        if node.id in state.running and outcome.score is not None:
            total = state.running[node.id] + outcome.score
            state = state._replace(running=state.running | {node.id: total})
        slots = (Slot(node, field) for field in Outcome._fields)
        ledger = {x.key: getattr(outcome, x.field) for x in slots if x in self.slots}
        return jax.tree.leaves(outcome.value), ledger, state

    def cost(self, node: Cost, value: Array, state: State) -> Array:
        """Weight a cost by the scores before it that the ledger cannot put in order."""
        var = node.outs[0]
        reach = self.in_loop.get(var, {})
        scores = [spread(state.running[draw.id], ties, var.shape) for draw, ties in reach.items()]
        scores += [] if state.score is None else [state.score]
        if not scores:
            return value
        return value * likelihood_ratio(sum(scores[1:], scores[0])).astype(var.dtype)


def _only_where(live: Array, outcome: Outcome) -> Outcome:
    fields = {name: x for name, x in outcome._asdict().items() if name != "value" and x is not None}
    neutral = {name: jnp.full((), name == "weight", x.dtype) for name, x in fields.items()}
    return outcome._replace(**{k: where_lanes(live, x, neutral[k]) for k, x in fields.items()})
