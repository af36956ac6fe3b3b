"""The call of a rewritten function, and the errors that it explains on their way out."""

import dis
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from traceback import walk_tb
from types import CodeType
from typing import Any

import jax

from adev_jax.core.closure import ENDLESS
from adev_jax.core.source import Frame, where_raised, where_repeated
from adev_jax.errors import AdevError, UnsupportedError
from adev_jax.python.names import RETURN, THUNK, is_rewritten
from adev_jax.python.running.variables import in_session, session, variables_of

MAX_DEPTH = 200
"""Ends an endless recursion where Python's own limit has been raised."""

_COMPREHENSIONS = {"<listcomp>", "<setcomp>", "<dictcomp>", "<genexpr>"}
_RAISED = (
    "This raises {!r} under a traced test, where it would be raised whatever the test comes to. "
    "Check arguments before the first such test, or return a flag or a NaN."
)
_UNDECORATED = (
    "`{}` tests a draw or a traced argument, and `branching` does not reach into the functions "
    "that a decorated one calls. Put `@aj.branching` directly above its `def` too."
)
_OUT_OF_REACH = (
    "Python needs the truth of a draw or a traced argument where `branching` cannot help, as in "
    "`bool`, `min`, `max`, `any`, `all`, `in`, `match` and the `if` of a comprehension. Use an "
    "`if` statement, or `jax.numpy`."
)
_CAUGHT = (
    "{!r} was raised on a path that a traced test may not take, and then caught. It would be "
    "handled whatever the test comes to. Move the `try` or `with` under the test, or test for the "
    "cause with an `if`."
)


def call(body: Callable[[], Any], private: Callable[[], Any] = lambda: ()) -> Any:
    """The result of a function's body. `private` closes over the variables that end with it."""
    with in_session() as running:
        earlier = running.failure
        running.private.update(variables := variables_of(private))
        try:
            with explaining():
                exits = body()
        except jax.errors.TracerBoolConversionError as error:
            code = _innermost(error)
            message = _OUT_OF_REACH if is_rewritten(code) else _UNDECORATED.format(code.co_name)
            raise UnsupportedError(where_raised(message, error)) from error
        finally:
            running.private.difference_update(variables)
        if running.failure is not earlier:
            refuse_if_caught()
    return exits[RETURN].value


def refuse_if_caught() -> None:
    """Refuse to go on after an error from under a traced test."""
    if isinstance(error := session().failure, UnsupportedError):
        raise error
    if error:
        raise UnsupportedError(where_raised(_CAUGHT.format(error), error)) from error


@contextmanager
def explaining() -> Iterator[None]:
    """Say why a variable that is read inside has no value, before a handler can hide it."""
    try:
        yield
    except NameError as error:
        if not (found := re.match(r"cannot access (\w+) variable '(\w+)'", str(error))):
            raise
        scope, name = found.groups()
        running = session()
        if reasons := [x.reason for v, x in running.unset.items() if v.name == name]:
            message = where_raised(f"`{name}` {reasons[-1]}\nIt is read", error)
            running.failure = UnsupportedError(message)
            raise running.failure from None
        if scope == "local" or THUNK not in _innermost(error).co_varnames:
            raise
        unbound = f"cannot access local variable '{name}' where it is not associated with a value"
        raise UnboundLocalError(unbound).with_traceback(error.__traceback__) from None


@contextmanager
def under_a_test() -> Iterator[None]:
    """Errors from inside are refusals, or at least must not be caught."""
    with in_session() as running:
        running.depth += 1
        try:
            if running.depth > MAX_DEPTH:
                raise RecursionError
            yield
        except Exception as error:
            running.failure = error
            if isinstance(error, RecursionError):
                if running.depth == 1:
                    raise UnsupportedError(where_repeated(ENDLESS, error)) from None
            elif _is_deliberate(error):
                raise UnsupportedError(where_raised(_RAISED.format(error), error)) from error
            raise
        finally:
            running.depth -= 1


def _is_deliberate(error: Exception) -> bool:
    """Whether an error comes from a `raise` or an `assert` in the user's code."""
    last: Any = error.__traceback__
    while last.tb_next:
        last = last.tb_next
    code = last.tb_frame.f_code
    if isinstance(error, AdevError) or Frame(code.co_filename, 0, "").package:
        return False
    return dis.opname[code.co_code[last.tb_lasti]] == "RAISE_VARARGS"


def _innermost(error: Exception) -> CodeType:
    """The user's code that was running when an error arose."""
    codes = [frame.f_code for frame, _ in walk_tb(error.__traceback__)]
    own = [code for code in codes if Frame(code.co_filename, 0, "").module is None]
    return [code for code in own if code.co_name not in _COMPREHENSIONS][-1]
