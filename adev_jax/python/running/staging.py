"""Traces a block that may not run, and leaves Python's state as it was."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import jax

from adev_jax.core.compat import is_of_this_trace, open_jaxpr
from adev_jax.core.source import here
from adev_jax.errors import UnsupportedError
from adev_jax.python.names import RETURN
from adev_jax.python.running.aliases import unshared
from adev_jax.python.running.calls import under_a_test
from adev_jax.python.running.forms import at_holes, fill, hollow, leaves
from adev_jax.python.running.snapshot import Global, Route, Snapshot
from adev_jax.python.running.variables import Unset, Variable, install, session
from adev_jax.python.running.ways import Block, Exits, Way, falls

_OPAQUE = (
    "holds a `{}` that was made from arrays under a traced test, and only a pytree can carry them "
    "out. Use a `NamedTuple` or a dict, or `jax.tree_util.register_dataclass`. The test is"
)
_KEPT = (
    "This generator keeps an array from one item to the next, and a traced test decides whether "
    "there is a next. Carry the array in a variable of the loop, or loop over a list of the items."
)
_MUTATED = (
    "{} under a traced test. The code under one is traced whatever the test comes to, so the "
    "change would always be made. Assign a new value to a local or `nonlocal` variable, and store "
    "that afterwards. To collect values, use `x = x.at[i].set(value)` or `add_cost`."
)


@dataclass
class Staged:
    """A traced block. Its `exits` are forms, with a hole for each output of the jaxpr."""

    jaxpr: Any
    exits: Exits
    unshared: set[int] | None

    def __call__(self, reached: Callable[[], Any], *args: Any) -> Exits:
        jaxpr, consts = open_jaxpr(self.jaxpr)
        is_asked = any(x is jaxpr.invars[0] for eqn in jaxpr.eqns for x in eqn.invars)
        flag = reached() if is_asked else True
        return fill_exits(self.exits, jax.core.eval_jaxpr(jaxpr, consts, flag, *args))


def reached() -> Any:
    """Whether the tests around the running code lead to it, as far as they are in this trace."""
    return flag if is_of_this_trace(flag := session().reached) else True


def fill_exits(forms: Exits, arrays: Sequence[Any]) -> Exits:
    """The exits that have `arrays` in their holes."""
    supply = iter(arrays)
    return {kind: way.map(lambda form: fill(form, supply)) for kind, way in forms.items()}


def stage(block: Block, given: Mapping[Variable, Any]) -> Staged:
    """Trace `block` with variables of the `given` forms, whose holes become its arguments."""
    found: list[Any] = []

    def traced(flag: jax.Array, *args: Any) -> list[jax.Array]:
        supply = iter(args)
        with _reached_if(flag):
            exits, before = _try_out(block, {v: fill(form, supply) for v, form in given.items()})
        tracers: list[jax.Array] = []
        found.append({k: way.map(lambda x: hollow(x, tracers)) for k, way in exits.items()})
        found.append(unshared(exits, before))
        return tracers

    types = [hole.type for form in given.values() for hole, _ in at_holes(form)]
    with under_a_test():
        jaxpr = jax.make_jaxpr(traced)(True, *types)
    if any(id(x) in session().kept for x in open_jaxpr(jaxpr)[1]):
        raise UnsupportedError(here(_KEPT))
    return Staged(jaxpr, *found)


def _try_out(block: Block, given: dict[Variable, Any]) -> tuple[Exits, Snapshot]:
    original = {variable: variable.get() for variable in given}
    install(given)
    before = Snapshot(block)
    try:
        exits = block() or falls()
        assigned = {**{variable: variable.get() for variable in given}, **before.assigned()}
    finally:
        install({**{v: before.variables[v] for v in before.assigned()}, **original})
    if mutation := before.mutated():
        raise UnsupportedError(_explain(*mutation))
    for kind, way in (exits := dict(exits)).items():
        way = way._replace(variables={**assigned, **way.variables})
        exits[kind] = _portable(way.forget(session().private) if kind == RETURN else way)
    return exits, before


def _portable(way: Way) -> Way:
    """The way, less the variables whose arrays cannot be taken out of the trace."""

    def problem(value: Any) -> str | None:
        opaque = (x for x in leaves(value) if not isinstance(x, jax.Array))
        hiding = (x for x in opaque if any(map(is_of_this_trace, Snapshot(x).arrays)))
        return next((here(_OPAQUE.format(type(x).__name__)) for x in hiding), None)

    if reason := problem(way.value):
        raise UnsupportedError(f"The result {reason}")
    unset = {v: Unset(reason) for v, x in way.variables.items() if (reason := problem(x))}
    return way._replace(variables={**way.variables, **unset})


def _explain(x: Any, route: Route | None) -> str:
    if isinstance(x, Global):
        what = f"The global `{x.name}` is assigned"
    else:
        what = f"A `{type(x).__name__}` is changed" + (f" through `{route.name}`" if route else "")
    uses = "".join(f"\n  at {line.quoted()}" for line in route.lines()[:4]) if route else ""
    return here(_MUTATED.format(what) + uses + ("\nThe test is" if uses else ""))


@contextmanager
def _reached_if(flag: jax.Array) -> Iterator[None]:
    running = session()
    outer, running.reached = running.reached, flag
    try:
        yield
    finally:
        running.reached = outer
