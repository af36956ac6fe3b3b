"""Rewrites the statements of a function."""

import ast
from typing import Any

from adev_jax.python.names import BREAK, CONTINUE, MATCHED, RETURN, RUNTIME
from adev_jax.python.rewriting import layout
from adev_jax.python.rewriting.blocks import Statements
from adev_jax.python.rewriting.compounds import Compounds
from adev_jax.python.rewriting.expressions import Expressions, known
from adev_jax.python.rewriting.syntax import (
    at,
    bound,
    closing_over,
    delayed,
    in_scope,
    may_leave,
    mentioned,
    name,
    outliving,
    parse,
    runtime,
)

_ITEM = f"{RUNTIME}item"


class Function(Compounds):
    """Rewrites each kind of statement."""

    def rewrite(self, function: ast.FunctionDef) -> None:
        """Replace the body of the function that this was made for."""
        body, out = function.body, self.declared(self.nonlocals)
        docstring = body[:1] if ast.get_docstring(function) is not None else []
        parameters = {x.arg for x in ast.walk(function.args) if isinstance(x, ast.arg)}
        own = bound(body) - self.globals - self.nonlocals
        private = closing_over(own - outliving(body))
        out += [parse(f"{x}: object") for x in sorted(own - parameters)]
        thunk = self.thunk([*body, at(body[-1], ast.Return(None))], out)
        out.append(ast.Return(runtime("call", thunk, private)))
        function.body = [*docstring, *(at(function, x) for x in out)]

    def visit_If(self, node: ast.If) -> Statements:
        out: Statements = []
        use = _use(node)
        if row := layout.in_a_row(node):
            exits = runtime("resume", runtime("run", self.thunk(row, out)), MATCHED)
        else:
            exits = runtime("if_", self.test(node.test), *self.thunks(out, node.body, node.orelse))
        return [*out, at(node.test, use(exits))]

    def visit_Expr(self, node: ast.Expr) -> Any:
        """A choice whose value is dropped is an `if`, so its sides need not be alike."""
        dropped: Any = lambda x: [at(x, ast.Expr(x))]
        match node.value:
            case ast.IfExp(test, yes, no):
                return self.visit(at(node, ast.If(test, dropped(yes), dropped(no))))
            case ast.BoolOp(op, [*first, last]):
                test = at(node, ast.BoolOp(op, first))
                test = test if isinstance(op, ast.And) else at(node, ast.UnaryOp(ast.Not(), test))
                return self.visit(at(node, ast.If(test, dropped(last), [])))
        return self.generic_visit(node)

    def visit_While(self, node: ast.While) -> Statements:
        out: Statements = []
        use, test = _use(node), delayed(self.test(node.test))
        exits = runtime("while_", test, *self.thunks(out, node.body, node.orelse))
        return [*out, at(node.test, use(exits))]

    def visit_For(self, node: ast.For) -> Statements:
        out: Statements = []
        use, head = _use(node), closing_over(mentioned([node.iter]))
        match items := self.visit(node.iter):
            case ast.Call(func=ast.Name("range"), keywords=[]):
                items = runtime("range_", items.func, *items.args)
        assignment = at(node.target, ast.Assign([node.target], name(_ITEM)))
        body = self.thunk([assignment, *node.body], out, f"{_ITEM},")
        exits = runtime("for_", items, head, body, *self.thunks(out, node.orelse))
        return [*out, at(node.iter, use(exits))]

    def visit_Return(self, node: ast.Return) -> ast.stmt:
        return ast.Return(
            runtime("leave", RETURN, *([self.visit(node.value)] if node.value else []))
        )

    def visit_Break(self, node: ast.Break) -> ast.stmt:
        return ast.Return(runtime("leave", BREAK))

    def visit_Continue(self, node: ast.Continue) -> ast.stmt:
        return ast.Return(runtime("leave", CONTINUE))

    def visit_Matched(self, node: ast.Break) -> ast.stmt:
        return ast.Return(runtime("leave", MATCHED))

    def visit_Assert(self, node: ast.Assert) -> ast.stmt:
        remedy = "Assert only on shapes and Python values, or return a flag or a NaN."
        node.test = known(self.test(node.test), "`assert`", remedy)
        node.msg = node.msg and self.visit(node.msg)
        return node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.stmt:
        return self.visit(ast.Assign([node.target], node.value)) if node.value else ast.Pass()

    def visit_Global(self, node: ast.Global | ast.Nonlocal) -> ast.stmt:
        return ast.Pass()

    visit_Nonlocal = visit_Global

    def visit_FunctionDef(self, node: Any) -> ast.stmt:
        if not isinstance(node, ast.ClassDef):
            self.defaults(node.args)
        rewrite(node)
        return node

    visit_AsyncFunctionDef = visit_ClassDef = visit_FunctionDef


def rewrite(node: Any) -> None:
    """Rewrite a function, or the methods of a class, in place."""
    if isinstance(node, ast.Lambda):
        Expressions(node).rewrite_lambda(node)
        return
    inside = list(in_scope(node.body))
    is_generator = any(isinstance(x, ast.Yield | ast.YieldFrom) for x in inside)
    if isinstance(node, ast.FunctionDef) and not is_generator:
        Function(node).rewrite(node)
        return
    for x in inside:
        if isinstance(x, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef | ast.Lambda):
            rewrite(x)
        elif isinstance(x, ast.If | ast.While | ast.IfExp) and not isinstance(node, ast.ClassDef):
            remedy = "Move the test to a plain function, and decorate that."
            x.test = known(x.test, "A test in a generator or a coroutine", remedy)


def _use(statement: ast.stmt) -> Any:
    """What to do with the exits of a statement."""
    return ast.Return if may_leave(statement) else ast.Expr
