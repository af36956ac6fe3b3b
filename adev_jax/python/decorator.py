"""`branching`."""

from collections.abc import Callable
from functools import lru_cache, partial, update_wrapper
from types import CellType, CodeType, FunctionType, MethodType
from typing import Any, TypeVar, cast

from adev_jax.core.source import Frame, here
from adev_jax.errors import ParameterError
from adev_jax.python import running
from adev_jax.python.names import RUNTIME, is_rewritten
from adev_jax.python.rewriting.compiling import rewritten

F = TypeVar("F", bound=Callable[..., Any])


def branching(fn: F) -> F:
    """`fn`, with Python's `if`, `while`, `and`, `or`, `not` and early `return` working on draws.

    A test of a draw, or of any traced value, becomes a `lax.cond` or a `lax.while_loop`. So do
    conditional expressions, chained comparisons, `break`, `continue`, and a `for` over a `range`
    of a traced count. Draws and costs on a path that is not taken do not count. A test of any
    other value runs as plain Python.

    The source of `fn` is rewritten, with the functions that are defined inside it. A helper that is
    defined elsewhere needs the decorator too. Both sides of a traced test are traced, so code under
    one may assign variables, but it is refused if it mutates an object or raises.

    Args:
        fn: A function, lambda or method whose source Python can find. Put other decorators above
            this one.

    Examples:
        >>> import jax, adev_jax as aj
        >>> @aj.branching
        ... def loss(theta):
        ...     if aj.flip_enum(theta):
        ...         return 0.0
        ...     return -theta / 2
        >>> float(aj.grad_estimate(loss)(0.25, jax.random.key(0)))  # theta - 1 / 2
        -0.25
    """
    return cast(F, _convert(fn))


def _convert(fn: Any) -> Any:
    if isinstance(fn, MethodType):
        return MethodType(_convert(fn.__func__), fn.__self__)
    if isinstance(fn, partial):
        return partial(_convert(fn.func), *fn.args, **fn.keywords)
    if not isinstance(fn, FunctionType) or Frame(fn.__code__.co_filename, 0, "").package == "jax":
        raise ParameterError(
            here(
                f"`branching` takes a function written in Python, not {fn!r}. Put it directly "
                "above the `def`, below other decorators such as `jax.jit`."
            )
        )
    if is_rewritten(fn.__code__):
        return fn
    code = _rewritten(fn.__code__, fn.__code__.co_filename)
    cells = dict(zip(fn.__code__.co_freevars, fn.__closure__ or (), strict=True))
    cells[RUNTIME] = CellType(running)
    closure = tuple(cells[name] for name in code.co_freevars)
    new = FunctionType(code, fn.__globals__, fn.__name__, fn.__defaults__, closure)
    new.__kwdefaults__ = fn.__kwdefaults__
    return update_wrapper(new, fn)


@lru_cache(maxsize=1024)
def _rewritten(code: CodeType, file: str) -> CodeType:
    """Code objects of different files can be equal, so the file is part of the key."""
    return rewritten(code)
