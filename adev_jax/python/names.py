"""The names on which the rewrite and the code that it calls agree."""

from collections.abc import Iterator
from types import CodeType

RUNTIME = "_adev_"
"""What rewritten code calls `running/`. Every other name that the rewrite adds starts with it."""

THUNK = "_adev_thunk"
"""The unused `*args` that marks a block or an operand that was wrapped in a function."""

FALL, BREAK, CONTINUE, RETURN, MATCHED = "fall", "break", "continue", "return", "matched"
"""How a block can end: at its last line, by a statement, or with an arm of a long `elif` chain."""


def is_rewritten(code: CodeType) -> bool:
    """Whether this is the code of a decorated function, or of a function or thunk inside one."""
    return RUNTIME in code.co_freevars or THUNK in code.co_varnames


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """`code`, and that of every function inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)
