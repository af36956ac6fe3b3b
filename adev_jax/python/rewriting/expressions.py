"""Rewrites the expressions that take the truth of a value. A skipped operand becomes a thunk."""

import ast
from typing import Any

from adev_jax.python.names import RETURN, RUNTIME
from adev_jax.python.rewriting.syntax import at, bound, closing_over, delayed, name, runtime

_READS_LOCALS = {"locals": 0, "vars": 0, "dir": 0, "eval": 1, "exec": 1}
"""Builtins that look into their caller's frame when they have this many arguments."""


class Expressions(ast.NodeTransformer):
    """Rewrites the expressions of one function."""

    def __init__(self, function: Any) -> None:
        self.positional = [x.arg for x in (*function.args.posonlyargs, *function.args.args)]

    def test(self, node: ast.expr) -> ast.expr:
        """An expression of which only the truth matters, so its operands need not be alike."""
        if isinstance(node, ast.BoolOp):
            return self._short_circuit(node, [self.test(x) for x in node.values])
        return at(node, runtime("truth", self.visit(node)))

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        return self._short_circuit(node, [self.visit(x) for x in node.values])

    def _short_circuit(self, node: ast.BoolOp, operands: list[ast.expr]) -> ast.expr:
        function = "and_" if isinstance(node.op, ast.And) else "or_"
        result = operands.pop()
        for left in reversed(operands):
            result = at(left, runtime(function, left, delayed(result)))
        return result

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if isinstance(node.op, ast.Not):
            return at(node, runtime("not_", self.test(node.operand)))
        return self.generic_visit(node)

    def visit_IfExp(self, node: ast.IfExp) -> ast.expr:
        arms = [delayed(self.visit(x)) for x in (node.body, node.orelse)]
        return at(node.test, runtime("choose", self.test(node.test), *arms))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        if len(node.ops) == 1:
            [op], [right] = node.ops, node.comparators
            return ast.copy_location(_relation(node, node.left, op, right), node)
        a, b, links = f"{RUNTIME}a", f"{RUNTIME}b", []
        for op, operand in zip(node.ops, node.comparators, strict=True):
            links += [
                delayed(_relation(node, name(a), op, name(b)), f"{a}, {b},"),
                delayed(operand),
            ]
        return at(node, runtime("compare", node.left, *links))

    def visit_ListComp(self, node: Any) -> ast.expr:
        """Gives it a function: if inlined, its variable could share a cell with a `nonlocal`."""
        self.generic_visit(node)
        first = node.generators[0]
        items, first.iter = first.iter, at(node, name(f"{RUNTIME}items"))
        return at(node, ast.Call(delayed(node, f"{RUNTIME}items,"), [items], []))

    visit_SetComp = visit_DictComp = visit_ListComp

    def visit_NamedExpr(self, node: ast.NamedExpr) -> ast.expr:
        return at(node, runtime("assign", closing_over([node.target.id]), self.visit(node.value)))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        callee = node.func.id if isinstance(node.func, ast.Name) else ""
        if callee == "super" and not node.args and self.positional:
            node.args = [at(node, name(x)) for x in ("__class__", self.positional[0])]
        if _READS_LOCALS.get(callee) == len(node.args) and not node.keywords:
            node.func = at(node, runtime("frameless", node.func))
        return self.generic_visit(node)

    def defaults(self, args: ast.arguments) -> None:
        """Rewrite the defaults of an inner function, which this one evaluates."""
        args.defaults = [self.visit(x) for x in args.defaults]
        args.kw_defaults = [x and self.visit(x) for x in args.kw_defaults]

    def visit_Lambda(self, node: ast.Lambda) -> ast.Lambda:
        self.defaults(node.args)
        return self.rewrite_lambda(node)

    def rewrite_lambda(self, node: ast.Lambda) -> ast.Lambda:
        """Rewrite the body of a lambda."""
        if any(isinstance(x, ast.Yield | ast.YieldFrom) for x in ast.walk(node.body)):
            return node
        parameters = {x.arg for x in ast.walk(node.args) if isinstance(x, ast.arg)}
        assigned = sorted(bound([node.body]) - parameters)
        result = runtime("leave", RETURN, Expressions(node).visit(node.body))
        body: ast.expr = runtime("call", delayed(result))
        if (
            assigned
        ):  # A lambda has no statements, so an assignment that is never run declares them.
            targets = [ast.NamedExpr(ast.Name(x, ast.Store()), name(x)) for x in assigned]
            body = ast.IfExp(ast.Constant(True), body, ast.Tuple([*targets], ast.Load()))
        node.body = at(node, body)
        return node


def _relation(place: ast.expr, left: ast.expr, op: ast.cmpop, right: ast.expr) -> ast.expr:
    is_of_none = isinstance(right, ast.Constant) and right.value is None
    if is_of_none or not isinstance(op, ast.Is | ast.IsNot):
        return at(place, ast.Compare(left, [op], [right]))
    same = runtime("is_", left, right)
    return at(place, same if isinstance(op, ast.Is) else ast.UnaryOp(ast.Not(), same))


def known(node: ast.expr, construct: str, remedy: str) -> ast.expr:
    """An expression that is refused if it is traced."""
    return at(node, runtime("known", node, construct, remedy))
