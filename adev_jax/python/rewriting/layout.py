"""Chooses between nesting tests and putting them in a row.

Nested tests give the `lax.cond` that one would write by hand, which the analyses read best. Tests
in a row use no stack, however many there are.
"""

import ast

from adev_jax.python.rewriting.syntax import Matched, always_leaves, at, may_leave

MAX_NESTED = 6


def segments(block: list[ast.stmt]) -> list[list[ast.stmt]]:
    """A block in pieces. Only its last statement can leave a piece that another follows.

    If they are few, all but the first are joined, so that one may mutate what another made.
    """
    pieces: list[list[ast.stmt]] = [[]]
    for statement in block:
        pieces[-1].append(statement)
        if statement is not block[-1] and may_leave(statement):
            pieces.append([])
    if len(pieces) > MAX_NESTED:
        return pieces
    for i in reversed(range(len(pieces) - 1)):
        if (arm := _open_arm(pieces[i][-1])) is not None:
            arm += [statement for piece in pieces[i + 1 :] for statement in piece]
            del pieces[i + 1 :]
    first, *rest = pieces
    return [first, [statement for piece in rest for statement in piece]] if rest else pieces


def _open_arm(statement: ast.stmt) -> list[ast.stmt] | None:
    """The only arm of an `if` from which the next statement can be reached."""
    if not isinstance(statement, ast.If):
        return None
    if always_leaves(statement.body) and not statement.orelse:
        return statement.orelse
    return statement.body if always_leaves(statement.orelse) else None


def in_a_row(chain: ast.If) -> list[ast.stmt] | None:
    """A long `elif` chain, as `if`s that each skip the others. None if it is short."""
    arms = [chain]
    while len(rest := arms[-1].orelse) == 1 and isinstance(rest[0], ast.If):
        arms.append(rest[0])
    if len(arms) <= MAX_NESTED:
        return None
    for arm in arms:
        arm.body, arm.orelse = [*arm.body, at(arm, Matched())], []
    return [*arms, *rest]
