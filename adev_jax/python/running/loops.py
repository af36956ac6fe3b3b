"""`while` and `for`. A loop runs in Python for as long as Python can tell that it goes on."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from adev_jax.core.arrays import default_int, is_concrete
from adev_jax.python.names import BREAK, CONTINUE, FALL
from adev_jax.python.running.blocks import renamed, resume, then
from adev_jax.python.running.calls import refuse_if_caught
from adev_jax.python.running.cursor import Cursor
from adev_jax.python.running.merging import repeat
from adev_jax.python.running.operators import Operand, known, truth
from adev_jax.python.running.variables import variables_of
from adev_jax.python.running.ways import Block, Exits, falls, settle, without


def while_(test: Operand, body: Block, otherwise: Block = falls) -> Exits:
    """`while test(): body()`, `else: otherwise()`. The test is the value of the way that falls."""

    def tested() -> Exits:
        return falls(truth(test()))

    def step() -> Exits:
        return then(resume(body() or falls(), CONTINUE), tested)

    exits = tested()
    while FALL in exits and exits[FALL].value is not False:
        refuse_if_caught()
        if len(exits) == 1 and exits[FALL].value is True:
            exits = step()
            continue
        exits = repeat(exits, step)
        if exits[FALL].value is True:
            exits = settle(without(exits, FALL))
        break
    return _finish(exits, otherwise)


def for_(items: Any, head: Operand, body: Block, otherwise: Block = falls) -> Exits:
    """`for x in items: body(x)`, `else: otherwise()`. `head` closes over what gave `items`."""
    if isinstance(items, _Range):
        return _count(items, body, otherwise)
    cursor, exits = Cursor(items), falls()
    while len(exits) == 1 and FALL in exits and not cursor.is_done:
        exits = resume(cursor.visit(body) or falls(), CONTINUE)
    if len(exits) > 1:
        for step in cursor.steps(body, head):
            exits = resume(then(exits, step), CONTINUE)
            if FALL not in exits:
                break
    return _finish(exits, otherwise)


def range_(function: Callable[..., Any], *args: Any) -> Any:
    """`range(*args)` in the head of a `for`, where `function` is what that name means."""
    if function is not range or is_concrete(args):
        return function(*args)
    for x in args:
        if jnp.ndim(x) or jnp.result_type(x).kind not in "biu":
            raise TypeError(f"`range` takes whole numbers, not {jax.typeof(x).str_short()}")
    step = known(args[2], "The step of a `range`", "Use `while`.") if len(args) > 2 else 1
    range(*(0 for _ in args[:2]), *args[2:])  # Raises as Python does.
    whole = lambda x: operator.index(x) if is_concrete(x) else x.astype(default_int())
    start, stop = (0, *args) if len(args) == 1 else args[:2]
    return _Range(whole(start), whole(stop), whole(step))


@dataclass
class _Range:
    start: Any
    stop: Any
    step: int


def _count(span: _Range, body: Block, otherwise: Block) -> Exits:
    index = span.start

    def step() -> Exits | None:
        nonlocal index
        current, index = index, index + span.step
        return body(current)

    def test() -> Any:
        return index < span.stop if span.step > 0 else index > span.stop

    exits, own = while_(test, step, otherwise), variables_of(test)
    return {kind: way.forget(own) for kind, way in exits.items()}


def _finish(exits: Exits, otherwise: Block) -> Exits:
    """Run the `else`, whose own `break` belongs to an outer loop, and then land this loop's."""
    if FALL in exits:
        exits = exits | {FALL: exits[FALL]._replace(value=None)}
    broken = object()
    return resume(then(renamed(exits, BREAK, broken), otherwise), broken)
