"""Rewrites `try`, `with` and `match`, which stay Python's own around their rewritten blocks."""

import ast
from typing import Any

from adev_jax.python.rewriting.blocks import EXITS, Blocks, Statements
from adev_jax.python.rewriting.syntax import (
    at,
    closing_over,
    may_leave,
    mentioned,
    name,
    parse,
    runtime,
)


class Compounds(Blocks):
    """Rewrites the statements that are never traced."""

    def visit_Try(self, node: Any) -> ast.stmt:
        def clause(body: Statements) -> Statements:
            if not ((node.orelse or node.finalbody) and may_leave(*body)):
                return self.block(body)
            out: Statements = []
            leave = parse(f"if {EXITS} := None: return {EXITS}")
            leave.test.value = runtime("certain", self.thunk(body, out))
            return [*out, at(node, leave)]

        node.body = _explaining(node, clause(node.body))
        for handler in node.handlers:
            handler.type, handler.body = (
                handler.type and self.visit(handler.type),
                clause(handler.body),
            )
        node.orelse, node.finalbody = clause(node.orelse), clause(node.finalbody)
        return node

    visit_TryStar = visit_Try

    def visit_With(self, node: ast.With) -> ast.stmt:
        body: Statements = []
        if may_leave(node):
            head = closing_over(mentioned(item.context_expr for item in node.items))
            targets = [x.optional_vars for x in node.items]
            entered = [name(x.id) for x in targets if isinstance(x, ast.Name)]
            exits = runtime("within", head, self.thunk(node.body, body), *entered)
            body.append(ast.Return(exits))
        node.items = [self.visit(item) for item in node.items]
        node.body = _explaining(node, body or self.block(node.body))
        return node

    def visit_Match(self, node: ast.Match) -> ast.stmt:
        node.subject = self.visit(node.subject)
        for case in node.cases:
            case.pattern = self.visit(case.pattern)
            case.guard, case.body = case.guard and self.visit(case.guard), self.block(case.body)
        return node

    def visit_MatchSingleton(self, node: ast.MatchSingleton) -> ast.pattern:
        if node.value is None:
            return node
        return at(node, ast.MatchClass(runtime(f"Is{node.value}").func, [], [], []))


def _explaining(place: ast.stmt, body: Statements) -> Statements:
    return [at(place, ast.With([ast.withitem(runtime("explaining"))], body))]
