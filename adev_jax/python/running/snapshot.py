"""Notices what a block did to the Python state that it can reach.

The walk follows closures, the globals that code names, containers and attributes, also through the
user's other functions. A variable in a cell may change, since its values can be merged. Anything
else would have changed whatever the test came to.
"""

import dis
import operator
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import jax

from adev_jax.core.source import Frame
from adev_jax.python.names import RUNTIME, codes_in, is_rewritten
from adev_jax.python.running.objects import is_users, parts, stamp
from adev_jax.python.running.variables import UNBOUND, Variable, variables_of

_ATOMS = frozenset({type(None), bool, int, float, complex, str, bytes, range})


class Route(NamedTuple):
    """The name by which a block first reaches an object."""

    name: str
    code: CodeType

    def lines(self) -> list[Frame]:
        """Where the block uses the name."""
        uses = (x for code in codes_in(self.code) for x in dis.get_instructions(code))
        places = (x.positions for x in uses if x.argval == self.name and x.opname != "LOAD_CLOSURE")
        lines = sorted({place.lineno for place in places if place and place.lineno})
        return [Frame(self.code.co_filename, line, self.code.co_name) for line in lines]


@dataclass(eq=False)
class Global:
    """A name in a module."""

    namespace: dict[str, Any]
    name: str


class Snapshot:
    """The state that can be reached from `roots`, as it is now."""

    def __init__(self, *roots: Any) -> None:
        self.variables: dict[Variable, Any] = {}
        self.arrays: list[jax.Array] = []
        self._seen: dict[int, tuple[Any, Route | None, list[Any], Any]] = {}
        self._packages: set[str] = set()
        pending: deque[tuple[Any, Route | None]] = deque((root, None) for root in roots)
        while pending:
            x, route = pending.popleft()
            if isinstance(x, jax.Array):
                self.arrays.append(x)
                continue
            if id(x) in self._seen:
                continue
            held = _parts(x)
            self._seen[id(x)] = x, route, held, stamp(x)
            pending.extend((part, route) for part in held if type(part) not in _ATOMS)
            if isinstance(x, FunctionType):
                pending.extend(self._read_by(x, route))

    def __contains__(self, x: Any) -> bool:
        return id(x) in self._seen

    def assigned(self) -> dict[Variable, Any]:
        """The new values of the variables that have changed."""
        return {v: new for v, old in self.variables.items() if (new := v.get()) is not old}

    def mutated(self) -> tuple[Any, Route | None] | None:
        """An object that has changed, if there is one."""
        for x, route, held, old in self._seen.values():
            now = _parts(x)
            if len(now) != len(held) or any(map(operator.is_not, now, held)) or stamp(x) != old:
                return x, route
        return None

    def _follows(self, module: str | None) -> bool:
        return is_users(module) or str(module).partition(".")[0] in self._packages

    def _read_by(self, fn: FunctionType, route: Route | None) -> Iterator[tuple[Any, Route | None]]:
        code, module = fn.__code__, fn.__globals__.get("__name__")
        if is_rewritten(code):
            self._packages.add(str(module).partition(".")[0])
        is_ours, is_followed = str(module).startswith("adev_jax.python."), self._follows(module)
        via = lambda name: route or (Route(name, code) if is_rewritten(code) else None)
        names = dict.fromkeys(name for inner in codes_in(code) for name in inner.co_names)
        read = {name: fn.__globals__.get(name) for name in names if is_followed}
        yield from ((Global(fn.__globals__, name), via(name)) for name in read)
        for variable in variables_of(fn):
            value = variable.get()
            if is_followed or is_ours:
                self.variables[variable] = read[variable.name] = value
            if is_followed or is_ours or callable(value):
                yield value, route if variable.name.startswith(RUNTIME) else via(variable.name)
        for name, value in read.items():
            yield from ((x, via(name)) for x in self._in_module(value, list(names), set()))
        if is_followed:
            yield (fn.__defaults__, fn.__kwdefaults__, vars(fn)), route

    def _in_module(self, x: Any, names: list[str], seen: set[int]) -> Iterator[Global]:
        if isinstance(x, ModuleType) and id(x) not in seen and self._follows(x.__name__):
            seen.add(id(x))
            for name in names:
                yield Global(vars(x), name)
                yield from self._in_module(vars(x).get(name), names, seen)


def _parts(x: Any) -> list[Any]:
    return [x.namespace.get(x.name, UNBOUND)] if isinstance(x, Global) else parts(x)
