"""Wraps each block in a thunk, which returns how the block ended.

    if test:                def yes():
        x = 1       -->         nonlocal x
        break                   x = 1
                                return leave(BREAK)
                            return if_(test, yes)

Every node keeps its position, so tracebacks name the user's lines.
"""

import ast
from itertools import count
from typing import Any

from adev_jax.python.names import RUNTIME, THUNK
from adev_jax.python.rewriting import layout
from adev_jax.python.rewriting.expressions import Expressions
from adev_jax.python.rewriting.syntax import (
    at,
    bound,
    in_scope,
    name,
    parse,
    runtime,
)

Statements = list[ast.stmt]
EXITS = f"{RUNTIME}exits"


class Blocks(Expressions):
    """Wraps the blocks of one function in thunks."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        nodes = list(in_scope(function.body))
        self.globals = {x for node in nodes if isinstance(node, ast.Global) for x in node.names}
        self.nonlocals = {x for node in nodes if isinstance(node, ast.Nonlocal) for x in node.names}
        self.numbers = count()

    def block(self, body: Statements) -> Statements:
        """Statements that return the block's exits, if it may be left early."""
        first, *rest = pieces = layout.segments(body)
        if not rest:
            return [at(old, new) for old in first for new in _listed(self.visit(old))]
        ends = [piece[-1] for piece in pieces]
        out: Statements = []
        exits = runtime("run", self.thunk(first, out))
        for end, piece in zip(ends, rest, strict=False):
            out.append(at(end, ast.Assign([ast.Name(EXITS, ast.Store())], at(end, exits))))
            exits = at(end, runtime("then", name(EXITS), self.thunk(piece, out)))
        return [*out, at(ends[-1], ast.Return(exits))]

    def thunk(self, body: Statements, out: Statements, parameter: str = "") -> ast.expr:
        """Append the definition of a thunk to `out`, and give its name."""
        names = bound(body)
        definition = parse(f"def {RUNTIME}{next(self.numbers)}({parameter} *{THUNK}): pass")
        definition.body = [*self.declared(names - self.globals), *self.block(body)]
        out.append(at(body[0], definition))
        return name(definition.name)

    def thunks(self, out: Statements, *bodies: Statements) -> list[ast.expr]:
        """As `thunk`, for each of the blocks that is not empty."""
        return [self.thunk(body, out) for body in bodies if body]

    def declared(self, nonlocals: set[str]) -> Statements:
        """The declarations at the head of a function."""
        groups = (ast.Global, self.globals), (ast.Nonlocal, nonlocals)
        return [kind(sorted(names)) for kind, names in groups if names]


def _listed(x: ast.stmt | Statements) -> Statements:
    return x if isinstance(x, list) else [x]
