"""A list that a traced test chooses is a copy, where Python would give a second name for it.

That shows only if one of them is mutated later. So both are watched, unless the block that chose
the list also made it, and gave it no other name.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from adev_jax.core.source import here
from adev_jax.errors import UnsupportedError
from adev_jax.python.running.forms import Node
from adev_jax.python.running.snapshot import Snapshot
from adev_jax.python.running.variables import session
from adev_jax.python.running.ways import Exits

_COPIED = (
    "This traced test chooses the container in {}, which makes it a copy. It or its original is "
    "mutated later, and the other would miss that. Build a new container instead of mutating it."
)


def unshared(exits: Exits, before: Snapshot) -> set[int] | None:
    """The ids of the containers that a block made, or None if it gave one of them two names."""
    made: set[int] = set()
    for way in exits.values():
        values = [way.value, *way.variables.values()]
        counts = Counter(id(x) for value in values for x in _copied(value) if x not in before)
        if any(count > 1 for count in counts.values()):
            return None
        made.update(counts)
    return made


def watch(name: str, result: Any, sides: Sequence[Any], made: set[int] | None) -> None:
    """Refuse, when the call ends, if `result` has parted from what it was copied from."""
    note_twins(result, sides)
    originals = [x for side in sides for x in _copied(side, result)]
    if made is not None and all(id(x) in made for x in originals):
        return
    before, message = Snapshot(result, originals), here(_COPIED.format(name))

    def check() -> None:
        if before.mutated():
            raise UnsupportedError(message)

    session().checks.append(check)


def _copied(value: Any, result: Any = None) -> Iterator[Any]:
    """The mutable containers in `value` that `result` does not have in the same place."""
    if value is result:
        return
    node, other = Node.of(value), Node.of(result)
    if isinstance(value, np.ndarray) or (node and not isinstance(value, tuple | Node)):
        yield value
    for i, child in enumerate(node.children if node else ()):
        yield from _copied(child, other.children[i] if other else None)


def note_twins(result: Any, sides: Sequence[Any]) -> bool:
    """Record what `is` cannot be asked of in `result`, and say whether any of it is new."""
    new = {id(x): x for x in _twins(result, sides) if id(x) not in session().twins}
    session().twins.update(new)
    return bool(new)


def _twins(result: Any, sides: Sequence[Any]) -> Iterator[Any]:
    """The containers in `result` that are those of one side, and only equal to another's."""
    if all(side is result for side in sides) or not (node := Node.of(result)):
        return
    if not isinstance(result, Node) and any(side is result for side in sides):
        yield result
    others = [other for side in sides if (other := Node.of(side))]
    for i, child in enumerate(node.children):
        yield from _twins(child, [other.children[i] for other in others])
