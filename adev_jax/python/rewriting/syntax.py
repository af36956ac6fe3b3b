"""Questions about syntax trees, and the few nodes that the rewrite builds."""

import ast
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from adev_jax.python.names import RUNTIME, THUNK

N = TypeVar("N", bound=ast.AST)
FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
SCOPES = (*FUNCTIONS, ast.ClassDef)
LOOPS = (ast.For, ast.While)


class Matched(ast.Break):
    """Ends an arm of a long `elif` chain, by skipping the tests that are left."""


def walk(nodes: Iterable[ast.AST], children: Callable[[Any], Iterable[Any]]) -> Iterator[Any]:
    """The nodes and their descendants, without recursion, as `elif` chains are deep."""
    pending = list(nodes)
    while pending:
        yield (node := pending.pop())
        pending.extend(children(node))


def in_scope(nodes: Iterable[ast.AST]) -> Iterator[Any]:
    """The nodes and those of their descendants that belong to the same function."""

    def children(node: ast.AST) -> Iterable[ast.AST]:
        if isinstance(node, ast.comprehension):
            return [node.iter, *node.ifs]
        body: Any = node.body if isinstance(node, SCOPES) else []
        inner = {id(x) for x in (body if isinstance(body, list) else [body])}
        return (child for child in ast.iter_child_nodes(node) if id(child) not in inner)

    return walk(nodes, children)


def bound(nodes: Iterable[ast.AST]) -> set[str]:
    """The names that these statements bind or delete."""
    names = set()
    for node in in_scope(nodes):
        match node:
            case ast.Name(id=name, ctx=ast.Store() | ast.Del()) | ast.MatchMapping(rest=str(name)):
                names.add(name)
            case ast.alias():
                names.add(node.asname or node.name.partition(".")[0])
            case ast.FunctionDef() | ast.AsyncFunctionDef() | ast.ClassDef():
                names.add(node.name)
            case ast.ExceptHandler() | ast.MatchAs() | ast.MatchStar() if node.name:
                names.add(node.name)
    return names


def mentioned(nodes: Iterable[ast.AST]) -> set[str]:
    """The names that appear anywhere in these nodes."""
    return {x.id for x in walk(nodes, ast.iter_child_nodes) if isinstance(x, ast.Name)}


def outliving(body: Sequence[ast.AST]) -> set[str]:
    """The names that may be used after a `return`: by a closure, or in a `finally`."""
    later: list[ast.AST] = []
    for node in in_scope(body):
        is_closure = isinstance(node, (*SCOPES, ast.GeneratorExp))
        later += [node] if is_closure else getattr(node, "finalbody", [])
    return mentioned(later)


def may_leave(*statements: ast.stmt) -> bool:
    """Whether the statements hold a `return`, or a `break` or `continue` of a loop around them."""

    def children(node: ast.AST) -> Iterable[ast.AST]:
        if isinstance(node, LOOPS):
            return node.orelse
        return () if isinstance(node, (*SCOPES, ast.expr)) else ast.iter_child_nodes(node)

    jumps = (isinstance(x, ast.Break | ast.Continue) for x in walk(statements, children))
    return any(jumps) or any(isinstance(x, ast.Return) for x in in_scope(statements))


def always_leaves(block: Sequence[ast.stmt]) -> bool:
    """Whether a block ends in a jump."""
    return bool(block) and isinstance(block[-1], ast.Return | ast.Break | ast.Continue)


def parse(source: str) -> Any:
    """A statement that has no position yet."""
    statement = ast.parse(source).body[0]
    for node in ast.walk(statement):
        for attribute in node._attributes:
            delattr(node, attribute)
    return statement


def at(place: Any, node: N) -> N:
    """Give the parts of `node` that have no position the first line of `place`."""
    end = place.end_col_offset if place.end_lineno == place.lineno else place.col_offset
    if not hasattr(node, "lineno"):
        position = place.lineno, place.col_offset, place.lineno, end
        for attribute, value in zip(node._attributes, position, strict=False):
            setattr(node, attribute, value)
        for child in ast.iter_child_nodes(node):
            at(place, child)
    return node


def name(identifier: str) -> ast.Name:
    """A read of a variable."""
    return ast.Name(identifier, ast.Load())


def runtime(function: str, *args: ast.expr | str | bool) -> ast.Call:
    """A call of a function in `running/`."""
    operands = [x if isinstance(x, ast.expr) else ast.Constant(x) for x in args]
    return ast.Call(ast.Attribute(name(RUNTIME), function, ast.Load()), operands, [])


def delayed(expression: ast.expr, parameters: str = "") -> ast.Lambda:
    """A thunk of an expression."""
    thunk = parse(f"lambda {parameters} *{THUNK}: None").value
    thunk.body = expression
    return thunk


def closing_over(names: Iterable[str]) -> ast.Lambda:
    """A thunk that is never called, and whose closure has these variables."""
    return delayed(ast.Tuple([name(x) for x in sorted(names)], ast.Load()))
