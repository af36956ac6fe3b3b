"""`and`, `or`, `not`, and the other expressions that take the truth of a value."""

from collections.abc import Callable
from typing import Any

import jax

from adev_jax.core.source import here
from adev_jax.errors import UnsupportedError
from adev_jax.python.names import FALL
from adev_jax.python.running.merging import fork
from adev_jax.python.running.variables import variables_of
from adev_jax.python.running.ways import falls

Operand = Callable[[], Any]


def truth(x: Any) -> Any:
    """`bool(x)`, which for a tracer is a traced scalar."""
    if not isinstance(x, jax.core.Tracer):
        return bool(x)
    array: Any = x
    if array.size != 1:
        raise UnsupportedError(
            here(
                f"The truth of a traced array of shape {array.shape} is ambiguous. Test its "
                "`.any()` or `.all()`, or choose element by element with `jnp.where`."
            )
        )
    return (array if array.dtype == bool else array != 0).reshape(())


def choose(test: Any, yes: Operand, no: Operand) -> Any:
    """`yes() if test else no()`."""
    if isinstance(test := truth(test), bool):
        return yes() if test else no()
    return fork(test, lambda: falls(yes()), lambda: falls(no()))[FALL].value


def and_(left: Any, right: Operand) -> Any:
    """`left and right()`."""
    return choose(left, right, lambda: False if is_flag(left) else left)


def or_(left: Any, right: Operand) -> Any:
    """`left or right()`."""
    return choose(left, lambda: True if is_flag(left) else left, right)


def not_(x: Any) -> Any:
    """`not x`."""
    return not test if isinstance(test := truth(x), bool) else ~test


def compare(left: Any, relation: Callable[[Any, Any], Any], right: Operand, *rest: Any) -> Any:
    """A chain such as `a < b() <= c()`."""
    holds = relation(left, middle := right())
    return and_(holds, lambda: compare(middle, *rest)) if rest else holds


def assign(reader: Any, value: Any) -> Any:
    """`x := value`, given `lambda: x`. The operator itself would bind `x` in a thunk."""
    if variables := variables_of(reader):
        variables[0].set(value)
    else:
        reader.__globals__[reader.__code__.co_names[0]] = value
    return value


def known(x: Any, construct: str, remedy: str) -> Any:
    """`x`, for a construct that cannot take a traced value."""
    if isinstance(x, jax.core.Tracer):
        message = f"{construct} needs the value of a draw or a traced argument. {remedy}"
        raise UnsupportedError(here(message))
    return x


def frameless(function: Any) -> Any:
    """`function`, unless it is a builtin that reads the variables of its caller."""
    if any(function is x for x in (locals, vars, dir, eval, exec)):
        raise UnsupportedError(
            here(
                "`branching` moves blocks into functions of their own, where "
                f"`{function.__name__}` would not see every variable. Name those that you need."
            )
        )
    return function


def is_flag(x: Any) -> bool:
    """Whether `x` is a traced boolean scalar."""
    return isinstance(x, jax.core.Tracer) and x.dtype == bool and not x.shape
