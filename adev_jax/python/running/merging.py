"""Joins traced blocks with `lax.cond` and `lax.while_loop`."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.source import here
from adev_jax.errors import UnsupportedError
from adev_jax.python.names import FALL, RETURN
from adev_jax.python.running import aliases
from adev_jax.python.running.forms import ABSENT, Mismatch, at_holes, cast, unify
from adev_jax.python.running.staging import Staged, fill_exits, reached, stage
from adev_jax.python.running.variables import UNBOUND, Unset, session
from adev_jax.python.running.ways import Block, Exits, Way, settle

_ONE_SIDE = "is set on only one path through a traced test. Give it a value before the test."
_ALIKE = "Every path must give arrays of the same shapes, in the same containers."


def fork(test: Array, yes: Block, no: Block) -> Exits:
    """Run one block or the other, as a traced test says."""
    arms = stage(yes, {}), stage(no, {})
    forms = _unify_exits(arms[0].exits, arms[1].exits)
    for kind, way in forms.items():
        flags = [arm.exits[kind].taken if kind in arm.exits else False for arm in arms]
        if all(isinstance(flag, bool) for flag in flags) and flags[0] != flags[1]:
            forms[kind] = way._replace(taken=test if flags[0] else ~test)
    outer, arrays = reached(), []
    if any(arm.jaxpr.effects for arm in arms) or _at_holes(forms, {}):
        arrays = lax.cond(
            test,
            lambda: _arrays(forms, arms[0](lambda: _all(outer, test))),
            lambda: _arrays(forms, arms[1](lambda: _all(outer, ~test))),
        )
    return settle(_watched(fill_exits(forms, arrays), [arm.exits for arm in arms], arms))


def repeat(start: Exits, step: Block) -> Exits:
    """Run `step` for as long as the exits fall through with a true value."""
    # Under `vmap` the loop also runs in lanes that were not led to it, where it might never end.
    forms, outer = start, reached()
    while True:
        body = stage(step, given := forms[FALL].variables)
        forms, narrower = _unify_exits(forms, body.exits), forms
        if _parts(forms) != _parts(narrower):
            continue
        ends = body.exits.get(FALL, forms[FALL])
        if not any(aliases.note_twins(x, [x, ends.get(v)]) for v, x in given.items()):
            break

    def goes_on(arrays: list[Array]) -> Array:
        taken, value, _ = fill_exits(forms, arrays)[FALL]
        return _all(outer, taken, value)

    def advance(arrays: list[Array]) -> list[Array]:
        way = fill_exits(forms, arrays)[FALL]
        args = [x for v, form in given.items() for _, x in at_holes(form, way.variables[v])]
        return _arrays(forms, body(lambda: goes_on(arrays), *args))

    arrays = lax.while_loop(goes_on, advance, _arrays(forms, start))
    return _watched(fill_exits(forms, arrays), [start, body.exits], [body])


def _all(*flags: Any) -> Any:
    return reduce(jnp.logical_and, [flag for flag in flags if flag is not True])


def _unify_exits(a: Exits, b: Exits) -> Exits:
    variables = {v: None for way in (*a.values(), *b.values()) for v in way.variables}
    forms = {}
    for kind in a | b:
        ways = [exits[kind] for exits in (a, b) if kind in exits]
        first, last = ways[0], ways[-1]
        try:
            value = unify(first.value, last.value)
        except Mismatch as mismatch:
            subject = "The function returns" if kind == RETURN else "This expression is"
            message = f"{subject} {mismatch}, as a traced test decides. {_ALIKE}"
            raise UnsupportedError(here(message)) from None
        dead = session().private if kind == RETURN else ()
        values = {v: _either(first.get(v), last.get(v)) for v in variables if v not in dead}
        forms[kind] = Way(
            unify(first.taken, last.taken if len(ways) == 2 else False), value, values
        )
    return forms


def _either(a: Any, b: Any) -> Any:
    """As `unify`, for a variable. A mismatch is an error only if the variable is read."""
    if unset := [x for x in (a, b) if isinstance(x, Unset) and x is not UNBOUND]:
        return unset[0]
    if (a is UNBOUND) != (b is UNBOUND):
        return Unset(here(f"{_ONE_SIDE} The test is"))
    try:
        return unify(a, b)
    except Mismatch as mismatch:
        return Unset(here(f"is {mismatch}, as a traced test decides. {_ALIKE} The test is"))


def _parts(forms: Exits) -> dict[Any, int]:
    """What identifies each form."""
    fields = lambda way: [("taken", way.taken), ("value", way.value), *way.variables.items()]
    return {(kind, key): id(form) for kind, way in forms.items() for key, form in fields(way)}


def _at_holes(forms: Exits, exits: Exits) -> list[Any]:
    pairs = []
    for kind, form in forms.items():
        way = exits.get(kind) or Way(False, ABSENT, dict.fromkeys(form.variables, ABSENT))
        pairs += [(form.taken, way.taken), (form.value, way.value)]
        pairs += [(x, way.get(variable)) for variable, x in form.variables.items()]
    return [found for pair in pairs for found in at_holes(*pair)]


def _arrays(forms: Exits, exits: Exits) -> list[Array]:
    return [cast(hole, value) for hole, value in _at_holes(forms, exits)]


def _watched(merged: Exits, sides: Sequence[Exits], blocks: Sequence[Staged]) -> Exits:
    sets = [block.unshared for block in blocks if block.unshared is not None]
    made = set().union(*sets) if len(sets) == len(blocks) else None
    for kind, way in merged.items():
        ways = [exits[kind] for exits in sides if kind in exits]
        aliases.watch("its result", way.value, [side.value for side in ways], made)
        for variable, value in way.variables.items():
            if not isinstance(value, Unset):
                aliases.watch(f"`{variable.name}`", value, [w.get(variable) for w in ways], made)
    return merged
