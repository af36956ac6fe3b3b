"""How a block ended. Under a traced test it has ended in several ways at once.

Invariant: exactly one way is taken. A variable that a way does not list has, on that way, the value
that its cell holds now.
"""

from collections.abc import Callable, Container, Hashable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from adev_jax.python.names import FALL
from adev_jax.python.running.variables import Variable, install


class Way(NamedTuple):
    """Whether a block ended in this way and, if it did, with what result and variables."""

    taken: Any = True
    value: Any = None
    variables: Mapping[Variable, Any] = MappingProxyType({})

    def get(self, variable: Variable) -> Any:
        return self.variables[variable] if variable in self.variables else variable.get()

    def forget(self, dead: Container[Variable]) -> "Way":
        return self._replace(variables={v: x for v, x in self.variables.items() if v not in dead})

    def map(self, fn: Callable[[Any], Any]) -> "Way":
        taken, value = fn(self.taken), fn(self.value)
        return Way(taken, value, {variable: fn(x) for variable, x in self.variables.items()})


Exits = dict[Hashable, Way]
Block = Callable[..., Exits | None]


def falls(value: Any = None) -> Exits:
    """The exits of a block that reached its last line."""
    return {FALL: Way(value=value)}


def without(exits: Exits, kind: Hashable) -> Exits:
    """The exits, given that this one was not taken."""
    rest = {other: way for other, way in exits.items() if other != kind}
    return rest if len(rest) > 1 else {k: way._replace(taken=True) for k, way in rest.items()}


def settle(exits: Exits) -> Exits:
    """Where there is just one way, assign its variables."""
    if len(exits) > 1:
        return exits
    [(kind, way)] = exits.items()
    install(way.variables)
    return {kind: Way(value=way.value)}
