"""`if`, and the statements that leave a block early.

What follows a traced `return` runs under a test of whether it was reached. Such tests come one
after another, and no block is traced twice, so the trace is as long as the source.
"""

from collections.abc import Hashable
from typing import Any

from adev_jax.core.source import here
from adev_jax.errors import UnsupportedError
from adev_jax.python.names import FALL
from adev_jax.python.running.merging import fork
from adev_jax.python.running.operators import truth
from adev_jax.python.running.snapshot import Snapshot
from adev_jax.python.running.variables import install
from adev_jax.python.running.ways import Block, Exits, Way, falls, settle, without


def run(block: Block) -> Exits:
    """Run a block that is certainly reached."""
    return block() or falls()


def leave(kind: Hashable, value: Any = None) -> Exits:
    """`return value`, `break` or `continue`."""
    return {kind: Way(value=value)}


def if_(test: Any, yes: Block, no: Block = falls) -> Exits:
    """`if test: yes()`, `else: no()`."""
    if isinstance(test := truth(test), bool):
        return (yes() if test else no()) or falls()
    return fork(test, yes, no)


def then(exits: Exits, block: Block) -> Exits:
    """Run `block` where the one before it fell through."""
    if FALL not in exits:
        return exits
    install(exits[FALL].variables)
    if len(exits) == 1:
        return block() or falls()
    left = without(exits, FALL)
    return fork(exits[FALL].taken, block, lambda: left)


def resume(exits: Exits, kind: Hashable) -> Exits:
    """Let the way of this kind fall through: it has reached the place that it jumps to."""
    if kind not in exits:
        return exits
    way, rest = exits[kind], without(exits, kind)
    if FALL not in exits:
        return settle(renamed(exits, kind, FALL))
    return fork(way.taken, lambda: {FALL: way._replace(taken=True)}, lambda: rest)


def renamed(exits: Exits, old: Hashable, new: Hashable) -> Exits:
    """The exits, with one kind called by another name."""
    return {new if kind == old else kind: way for kind, way in exits.items()}


def certain(block: Block) -> Exits | None:
    """How a clause of a `try` was left, or None if it ran to its end."""
    if len(exits := run(block)) > 1:
        raise UnsupportedError(
            here(
                "A traced test decides whether to leave a `try` that has an `else` or a `finally`. "
                "Set a variable inside it, and `return`, `break` or `continue` after it."
            )
        )
    return None if FALL in exits else exits


def within(head: Block, block: Block, *entered: Any) -> Exits:
    """The body of a `with`. Its manager sees variables as they are, not as each way has them."""
    exits = run(block)
    pending = {variable for way in exits.values() for variable in way.variables}
    if pending and (shared := pending.intersection(Snapshot(head, *entered).variables)):
        raise UnsupportedError(
            here(
                "A traced test decides whether to leave a `with`, and with what value of "
                f"`{min(x.name for x in shared)}`, which its context manager uses. Set a variable "
                "inside it, and `return`, `break` or `continue` after it."
            )
        )
    return exits
