"""Runs a graph in direct style. Loops stay loops, and the Python stack stays flat."""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.arrays import where_lanes
from adev_jax.core.graph import Block, Cond, Const, Cost, Draw, Node, Op, Scan, Var, While, in_while
from adev_jax.core.labels import labelled
from adev_jax.core.lanes import only_if
from adev_jax.engine.looping.while_loop import while_loop
from adev_jax.engine.running import compact, idle
from adev_jax.engine.running.ledger import Ledger, Slot, Slots

Env = dict[Var, Any]
_REACHED = Const((), bool, value=True)
"""Whether this run takes the branches and steps around a loop. Runs that are mapped together go
through all of them, and where they do not belong, a loop might never end."""


class Pin(NamedTuple):
    """The elements of a draw for which `numbers == picked` are replaced by `values`."""

    numbers: Array
    picked: Array
    values: Array
    when: Array | None
    """In a `while_loop`, the `step_word` of the one step in which each is replaced."""


def step_word(key: Array) -> Array:
    """A word that tells one step of a draw in a `while_loop` from the others."""
    return jax.random.key_data(key)[0]


class Feed(NamedTuple):
    """What a node is given, with a leading axis for each scan around it.

    Such an axis has length one if all steps get the same. In a `while_loop` the noise is a key,
    into which each loop folds its step.
    """

    noise: Any
    choice: Array | None = None
    pin: Pin | None = None
    nudges: dict[int, Array] | None = None
    """For an operation, what is added to some of its inputs."""
    coefficient: Array | None = None
    """For a variable, its factor in the loss."""


Feeds = dict[int, Feed]
"""By the id of the node or the variable."""


class Handler(Protocol):
    """Gives draws and costs their meaning. `state` is any pytree, threaded through the run."""

    slots: Slots

    def draw(self, node: Draw, ins: list[Any], feed: Feed, state: Any) -> tuple[Any, Ledger, Any]:
        """The outputs of the draw, its entries, and the next state. Inputs may be compact."""

    def cost(self, node: Cost, value: Array, state: Any) -> Array:
        """The cost as it is recorded."""

    def finished(self, block: Block, outer: Env, ledger: Ledger, feeds: Feeds, state: Any) -> Any:
        """The state after a pass through a block."""


def read(env: Env, variables: Sequence[Var]) -> list[Any]:
    """The values of variables."""
    return [env.get(var, var.value) if isinstance(var, Const) else env[var] for var in variables]


def _seen_by(block: Block, env: Env) -> Env:
    """What a block reads from outside, and the known arrays for which a loop has other values."""
    replaced = {var: x for var, x in env.items() if isinstance(var, Const)}
    return {var: env[var] for var in block.free} | replaced


class Interpreter:
    """Each method returns outputs, the entries that it adds to the ledger, and the next state."""

    def __init__(self, handler: Handler) -> None:
        self.handler, self.slots = handler, handler.slots

    def block(self, block: Block, outer: Env, args: Sequence[Any], feeds: Feeds, state: Any) -> Any:
        """Run a block on its arguments."""
        env = _seen_by(block, outer) | dict(zip(block.ins, args, strict=True))
        ledger, state = self._sequence(block.nodes, env, feeds, state)
        tapped = (var for var in block.local if Slot(var) in self.slots)
        ledger |= {Slot(var).key: compact.expanded(env[var], var.shape) for var in tapped}
        state = self.handler.finished(block, outer, ledger, feeds, state)
        ledger = self.slots.lasting(block, ledger)
        return compact.all_expanded(read(env, block.outs), block.outs), ledger, state

    def _block_if(
        self, live: Array, block: Block, outer: Env, args: Any, feeds: Feeds, state: Any
    ) -> Any:
        """As `block`. A callback is not shown the runs that come here only for being mapped."""
        if not block.callbacks:
            return self.block(block, outer, args, feeds, state)

        def run(free: list[Any], args: Any, own: Feeds) -> Any:
            inner = outer | dict(zip(block.free, free, strict=True))
            return self.block(block, inner, args, feeds | own, state)

        return only_if(live, run, read(outer, block.free), args, _feeds_of(block, feeds))

    def _sequence(
        self, nodes: Sequence[Node], env: Env, feeds: Feeds, state: Any, depth: int = 0
    ) -> tuple[Ledger, Any]:
        ledger: Ledger = {}
        for checkpoints, group in itertools.groupby(nodes, lambda n: n.checkpoints[depth:][:1]):
            for step in [list(group)] if checkpoints else group:
                if isinstance(step, Node):
                    with labelled(step):
                        outs, entries, state = self._node(step, env, feeds, state)
                    env.update(zip(step.outs, outs, strict=True))
                else:
                    entries, state = self._checkpoint(step, env, feeds, state, depth)
                ledger |= entries
        return ledger, state

    def _checkpoint(self, nodes: list[Node], env: Env, feeds: Feeds, state: Any, depth: int) -> Any:
        defined = [var for node in nodes for var in node.outs]

        def run(state: Any) -> Any:
            inner = dict(env)
            return self._sequence(nodes, inner, feeds, state, depth + 1), read(inner, defined)

        options = vars(nodes[0].checkpoints[depth])
        result, values = jax.checkpoint(run, **options)(state)
        env.update(zip(defined, values, strict=True))
        return result

    def _node(self, node: Node, env: Env, feeds: Feeds, state: Any) -> Any:
        ins = read(env, node.ins)
        if not isinstance(node, Op | Draw):
            ins = compact.all_expanded(ins, node.ins)
        match node:
            case Op():
                for i, nudge in (feeds[node.id].nudges or {}).items() if node.id in feeds else ():
                    ins[i] = ins[i] + nudge.astype(node.ins[i].dtype)
                return compact.apply(node, ins), {}, state
            case Draw():
                return self.handler.draw(node, ins, feeds[node.id], state)
            case Cost():
                return [self.handler.cost(node, ins[0], state)], {}, state
            case Cond():
                return self._cond(node, ins[0], env, feeds, state)
            case Scan():
                return self._scan(node, ins, env, feeds, state)
            case While():
                return self._while(node, ins, env, feeds, state)

    def _cond(self, node: Cond, index: Array, env: Env, feeds: Feeds, state: Any) -> Any:
        def run(i: int, branch: Block, state: Any) -> Any:
            taken = read(env, [_REACHED])[0] & (index == i) if _has_a_while(branch) else None
            inner = env if taken is None else env | {_REACHED: taken}
            outs, ledger, state = self._block_if(index == i, branch, inner, [], feeds, state)
            return outs, self.slots.blank(node) | ledger, state

        return lax.switch(index, [partial(run, *x) for x in enumerate(node.branches)], state)

    def _scan(self, node: Scan, ins: list[Any], env: Env, feeds: Feeds, state: Any) -> Any:
        n, feeds = node.carries, _feeds_of(node.body, feeds)
        if in_while(node):
            feeds = jax.vmap(partial(_at_step, feeds))(jnp.arange(node.length))
        leaves, tree = jax.tree.flatten(feeds)
        stacks = {i: x for i, x in enumerate(leaves) if len(x) == node.length}
        shared = {i: x[0] for i, x in enumerate(leaves) if i not in stacks}

        def step(carry: Any, xs: Any) -> Any:
            own = jax.tree.unflatten(tree, (x for _, x in sorted((xs[1] | shared).items())))
            outs, ledger, state = self.block(node.body, env, carry[0] + xs[0], own, carry[1])
            return (outs[:n], state), (outs[n:], ledger)

        (last, state), (ys, ledger) = lax.scan(
            step, (ins[:n], state), (ins[n:], stacks), node.length, node.reverse, node.unroll
        )
        return last + ys, self.slots.folded(node.body, ledger) if in_while(node) else ledger, state

    def _while(self, node: While, ins: list[Any], env: Env, feeds: Feeds, state: Any) -> Any:
        ins, free = list(map(jnp.asarray, ins)), _seen_by(node.body, env)
        ins[-1] = ins[-1] & free.pop(_REACHED) if _REACHED in free else ins[-1]
        for var, axes in idle.lane_axes(node).items():
            [x] = compact.all_expanded(read(env, [var]), [var])
            free[var] = idle.constant(ins[-1], x, axes)
        variables, flags = list(free), idle.running_flags(node)

        def step(consts: Any, loop: Any) -> Any:
            (carry, ledger, state), count, valid = loop
            env, feeds = dict(zip(variables, consts[0], strict=True)), _at_step(consts[1], count)
            env |= {_REACHED: carry[-1].any()} if _has_a_while(node.body) else {}
            args = _by_lane(carry[-1], carry, valid) if node.lanes else carry
            args = [x if own else y for own, x, y in zip(flags, carry, args, strict=True)]
            outs, entries, state = self._block_if(
                carry[-1].any(), node.body, env, args, feeds, state
            )
            if node.lanes:
                outs, valid = _by_lane(carry[-1], outs, carry), lax.stop_gradient(args)
            return (outs, self.slots.combined(node.body, ledger, entries), state), count + 1, valid

        consts = list(free.values()), _feeds_of(node.body, feeds)
        # A lane that has finished repeats a step that was valid, so its derivative is finite too.
        # It keeps the flags that mask its draws and costs.
        valid = [idle.carry(ins[-1], x) for x in ins if node.lanes]
        init = (ins, self.slots.blank(node), state), jnp.uint32(0), valid
        going = lambda loop: jnp.any(loop[0][0][-1])
        return while_loop(going, step, consts, init, has_lanes=bool(node.lanes))[0]


def _has_a_while(block: Block) -> bool:
    return any(isinstance(node, While) for node in block.walk())


def _by_lane(live: Array, xs: Sequence[Any], ys: Sequence[Any]) -> list[Array]:
    return [where_lanes(live, x, y) for x, y in zip(xs, ys, strict=True)]


def _feeds_of(block: Block, feeds: Feeds) -> Feeds:
    return {i: feed for i, feed in feeds.items() if i in block.ids}


def _at_step(feeds: Feeds, step: Array) -> Feeds:
    folded = partial(jax.tree.map, lambda key: jax.random.fold_in(key, step))
    return {i: feed._replace(noise=folded(feed.noise)) for i, feed in feeds.items()}
