"""Finds the source of a function's code, and compiles a rewrite of it in the same surroundings."""

import __future__

import ast
import dis
import inspect
from collections.abc import Iterator
from itertools import pairwise
from types import CodeType
from typing import Any

from adev_jax.core.source import Frame
from adev_jax.errors import UnsupportedError
from adev_jax.python.names import RUNTIME, THUNK, codes_in
from adev_jax.python.rewriting.statements import rewrite
from adev_jax.python.rewriting.syntax import FUNCTIONS, at, parse

_NO_SOURCE = (
    "`branching` rewrites the source of `{}`, and Python has none for it, as under `exec` or "
    "`%%time`. Define it in a file or a plain cell, or use `lax.cond` and `lax.while_loop`."
)
_OTHER_SOURCE = (
    "`branching` rewrites the source of `{}`, which is not what Python compiled. If the file has "
    "been edited, import it again."
)
_INCIDENTAL = {"NOP", "PUSH_NULL", "EXTENDED_ARG"}


def rewritten(code: CodeType) -> CodeType:
    """The code with its control flow rewritten. It also closes over `RUNTIME`."""
    node = _definition(code)
    rewrite(node)
    return _named(_compile(node, code), code.co_name, code.co_qualname)


def _definition(code: CodeType) -> Any:
    # Under `python -c`, Python 3.13 gives that command as the source of every "<string>".
    message = _NO_SOURCE if code.co_filename == "<string>" else _OTHER_SOURCE
    try:
        for node in ast.walk(ast.parse("".join(inspect.findsource(code)[0]))):
            if _starts_like(node, code) and _is_same(_compile(node, code), code):
                return node
    except OSError:
        message = _NO_SOURCE
    except SyntaxError:
        pass
    place = Frame(code.co_filename, code.co_firstlineno, code.co_name)
    raise UnsupportedError(f"{message.format(code.co_name)}\n  at {place.quoted()}")


def _starts_like(node: ast.AST, code: CodeType) -> bool:
    if not isinstance(node, FUNCTIONS) or getattr(node, "name", "<lambda>") != code.co_name:
        return False
    return [*getattr(node, "decorator_list", ()), node][0].lineno == code.co_firstlineno


def _is_same(ours: CodeType, theirs: CodeType) -> bool:
    """This tells the lambdas of one line apart, and notices a file that has been edited."""
    if any(
        "@pytest_ar" in code.co_names for code in codes_in(theirs)
    ):  # Its asserts are rewritten.
        return True
    return list(_steps(ours)) == list(_steps(theirs))


def _steps(outer: CodeType) -> Iterator[Any]:
    """The bytecode, less what depends on the code around the function."""
    for code in codes_in(outer):
        yield code.co_varnames, code.co_argcount, code.co_kwonlyargcount
        for step in dis.get_instructions(code):
            value = step.argval
            is_placed = step.opcode in dis.hasjrel or isinstance(value, CodeType)
            if is_placed or (isinstance(value, str) and "<locals>" in value):
                value = None
            if step.opname not in _INCIDENTAL:
                yield step.opname.replace("METHOD", "ATTR"), type(value), _comparable(value)


def _comparable(value: Any) -> Any:
    return value if isinstance(value, frozenset) else repr(value)


def _compile(node: Any, like: CodeType) -> CodeType:
    """The code of `node`, inside a function that has the free variables of `like`."""
    if isinstance(node, ast.Lambda):
        inner: Any = ast.Expr(ast.Lambda(node.args, node.body))
    else:
        inner = parse(f"{'async ' * isinstance(node, ast.AsyncFunctionDef)}def {RUNTIME}f(): pass")
        inner.args, inner.body = node.args, node.body
    if owner := _class_of(like):
        # Private names are mangled with the name of the class, less its leading underscores.
        inner, method = parse(f"class ___{owner}: pass"), inner
        inner.body = [method]
    outer = parse(f"def outer({', '.join([RUNTIME, *like.co_freevars])}): pass")
    outer.body = [inner]
    module = ast.Module([at(node, outer)], [])
    flags = like.co_flags & __future__.annotations.compiler_flag
    code = compile(module, like.co_filename, "exec", flags, dont_inherit=True)
    for _ in range(3 if owner else 2):
        code = [x for x in code.co_consts if isinstance(x, CodeType)][-1]
    return code


def _class_of(code: CodeType) -> str | None:
    """The innermost class around a function."""
    path = code.co_qualname.split(".")
    classes = [a for a, b in pairwise(path) if a.isidentifier() and b != "<locals>"]
    return classes[-1] if classes else None


def _named(code: CodeType, name: str, qualname: str) -> CodeType:
    """Thunks take the name of the function that they are part of."""

    def inner(x: CodeType) -> CodeType:
        if THUNK in x.co_varnames:
            return _named(x, name, qualname)
        between = ".<locals>." if code.co_flags & inspect.CO_OPTIMIZED else "."
        return _named(x, x.co_name, qualname + between + x.co_name)

    constants = tuple(inner(x) if isinstance(x, CodeType) else x for x in code.co_consts)
    return code.replace(co_name=name, co_qualname=qualname, co_consts=constants)
