"""Steps through the items of a `for`, also after a traced test may have ended it."""

import gc
from collections.abc import Callable, Iterable, Iterator, Sized
from typing import Any

import jax

from adev_jax.core.compat import is_of_this_trace
from adev_jax.core.source import here
from adev_jax.errors import UnsupportedError
from adev_jax.python.running.objects import is_standard
from adev_jax.python.running.snapshot import Snapshot
from adev_jax.python.running.variables import session
from adev_jax.python.running.ways import Block, Exits

MAX_UNROLLED = 500
"""The steps after a traced exit at which an iterator of unknown length is taken to be endless."""

_ENDLESS = (
    "A `for` is unrolled, and this one still goes on {} steps after a traced test could have ended "
    "it. Write it as a `while`, which stays a loop, or loop over a list."
)
_SHARED = (
    "A traced test decides how much of this iterator is used, but tracing uses all of it. Loop "
    "over a list of its items."
)


class Cursor:
    """The place of a loop in its items. No snapshot looks into it, so it may move under a test."""

    def __init__(self, items: Iterable[Any]) -> None:
        # An array makes its items lazily, and would make some of them under a test.
        self.iterator = iter(list(items) if isinstance(items, jax.Array) else items)
        self.is_sized, self.is_done = isinstance(items, Sized), False

    def visit(self, body: Block) -> Exits | None:
        """Run `body` on the next item, if there is one."""
        for item in self.iterator:
            return body(item)
        self.is_done = True
        return None

    def steps(self, body: Block, head: Callable[[], Any]) -> Iterator[Block]:
        """A block for each visit that is left, from which a snapshot can reach the items."""
        behind, named = list(_behind(self.iterator)), Snapshot(head)
        if any(_is_plumbing(x) and x in named for x in behind):
            raise UnsupportedError(here(_SHARED))
        sources, count = [x for x in behind if not _is_plumbing(x)], 0
        while not self.is_done:
            if (count := count + 1) > MAX_UNROLLED and not self.is_sized:
                raise UnsupportedError(here(_ENDLESS.format(MAX_UNROLLED)))
            yield lambda: (sources, self._visit_under_a_test(body))[1]

    def _visit_under_a_test(self, body: Block) -> Exits | None:
        exits = self.visit(body)
        if not self.is_sized:
            held = filter(is_of_this_trace, Snapshot(self.iterator).arrays)
            session().kept.update({id(x): x for x in held})
        return exits


def _is_plumbing(x: Any) -> bool:
    return isinstance(x, Iterator) and is_standard(type(x).__module__)


def _behind(iterator: Any) -> Iterator[Any]:
    """An iterator, those that it draws on, and what they hold."""
    pending, seen = [iterator], set()
    while pending:
        if id(x := pending.pop()) not in seen:
            seen.add(id(x))
            if _is_plumbing(x) or type(x) is tuple:
                pending += gc.get_referents(x)
            if type(x) is not tuple:
                yield x
