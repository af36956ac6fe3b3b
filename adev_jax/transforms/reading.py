"""The names that a function reads, from its bytecode."""

import dis
from collections import defaultdict
from functools import lru_cache
from types import CodeType
from typing import NamedTuple

_OF_A_GLOBAL = "LOAD_GLOBAL", "LOAD_NAME"
_OF_AN_ATTRIBUTE = "IMPORT_FROM", "LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR"


class Reads(NamedTuple):
    """Those of some code, and of the functions that it defines."""

    globals: tuple[str, ...]
    attributes: frozenset[str]
    """Its strings are among these."""
    keys: dict[str, list[str]]
    """The globals and cells that are read only as `name["key"]`, with their keys."""


@lru_cache(4096)
def reads(code: CodeType) -> Reads:
    """What some code reads."""
    steps = _steps(code)
    names = {x.argval for x in steps if x.opname in _OF_A_GLOBAL}
    attributes = {x.argval for x in steps if x.opname in _OF_AN_ATTRIBUTE}
    uses: dict[str, list[str]] = defaultdict(list)
    for step, key, then in zip(steps, steps[1:], [*steps[2:], steps[-1]], strict=False):
        is_a_string = key.opname == "LOAD_CONST" and isinstance(key.argval, str)
        if step.opname in (*_OF_A_GLOBAL, "LOAD_DEREF"):
            uses[step.argval] += [
                key.argval if is_a_string and then.opname == "BINARY_SUBSCR" else ""
            ]
    keys = {name: found for name, found in uses.items() if all(found)}
    return Reads(tuple(sorted(names)), frozenset(attributes | _strings(code)), keys)


def _steps(code: CodeType) -> list[dis.Instruction]:
    inner = (step for x in code.co_consts if isinstance(x, CodeType) for step in _steps(x))
    return [*dis.get_instructions(code), *inner]


def _strings(code: CodeType) -> set[str]:
    inner = (_strings(x) for x in code.co_consts if isinstance(x, CodeType))
    return {x for x in code.co_consts if isinstance(x, str)}.union(*inner)
