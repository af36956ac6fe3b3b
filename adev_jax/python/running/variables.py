"""The variables that a block can assign, and what is remembered while a decorated call runs.

A block is a function that declares its variables `nonlocal`. So they live in cells, which can be
read after one side of a test has been traced, and put back before the other is.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import CellType
from typing import Any
from weakref import WeakValueDictionary


@dataclass(frozen=True, eq=False)
class Unset:
    """Stands for the value of a variable that has none, and may say why."""

    reason: str = ""


UNBOUND = Unset()


class Variable:
    """A cell, and its name in the source."""

    def __init__(self, name: str, cell: CellType) -> None:
        self.name, self.cell = name, cell

    def __hash__(self) -> int:
        return id(self.cell)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Variable) and self.cell is other.cell

    def get(self) -> Any:
        try:
            return self.cell.cell_contents
        except ValueError:
            return session().unset.get(self, UNBOUND)

    def set(self, value: Any) -> None:
        """An `Unset` empties the cell, so that no read of it can go unnoticed."""
        unset = session().unset
        unset.pop(self, None)
        self.cell.cell_contents = value
        if isinstance(value, Unset):
            del self.cell.cell_contents
            if value.reason:
                unset[self] = value


def variables_of(fn: Any) -> list[Variable]:
    """The variables that a function closes over."""
    return list(map(Variable, fn.__code__.co_freevars, fn.__closure__ or ()))


def install(values: Mapping[Variable, Any]) -> None:
    """Assign to each variable."""
    for variable, value in values.items():
        variable.set(value)


@dataclass
class Session:
    """What the outermost decorated call shares with those inside it.

    Attributes:
        private: The variables of running calls that nothing can read once they return.
        unset: The variables that a traced test left without a value.
        depth: The number of traced tests that the running code is under.
        reached: Whether those tests all lead here. Under `vmap`, code also runs where they do not.
        failure: An error that came from under one, and so must not be caught.
        chosen: By id, the tracers that have filled a hole.
        twins: By id, the containers that stand for an equal one on another path.
        kept: By id, the tracers that an iterator still held when their trace ended.
        checks: What to verify when the outermost call returns.
    """

    private: set[Variable] = field(default_factory=set)
    unset: dict[Variable, Unset] = field(default_factory=dict)
    depth: int = 0
    reached: Any = None
    failure: Exception | None = None
    chosen: WeakValueDictionary[int, Any] = field(default_factory=WeakValueDictionary)
    twins: dict[int, Any] = field(default_factory=dict)
    kept: WeakValueDictionary[int, Any] = field(default_factory=WeakValueDictionary)
    checks: list[Callable[[], None]] = field(default_factory=list)


_session: ContextVar[Session | None] = ContextVar("adev_branching", default=None)


def session() -> Session:
    """The session that is running. A generator that outlives its own gets an empty one."""
    return _session.get() or Session()


@contextmanager
def in_session() -> Iterator[Session]:
    """Join the session that is running, or start one."""
    if running := _session.get():
        yield running
        return
    token = _session.set(new := Session())
    try:
        yield new
        for check in new.checks:
            check()
    finally:
        _session.reset(token)
