"""Ways to fill the outermost block of a program. Each returns the loss."""

import math
from functools import reduce

from tests.random_programs import syntax as s
from tests.random_programs.expressions import apply
from tests.random_programs.operations import MEANS
from tests.random_programs.scope import add_draw

_BATCHES = [(2, 2), (2, 3), (3, 2), (4,)]


def plain(scope):
    """Statements, until the draws run out."""
    while scope.draft.opening or scope.draft.draws > 0:
        scope.fill(1)
    return scope.result(())


def batched(scope):
    """Draws a batch, and rearranges it on the way to each term."""
    scope.draft.draws = 1
    for _ in range(scope.pick(1, 2)):
        add_draw(scope, _BATCHES)
    terms = []
    for x in *scope.made, scope.made[0]:
        alike = (shape for shape in _BATCHES if math.prod(shape) == math.prod(x.shape))
        x = scope.fitted(scope.changed(x), scope.pick(*alike))
        x = scope.pick(x, apply("transpose", x, shape=x.shape[::-1])) if x.shape[1:] else x
        terms.append(scope.term(scope.mixed(x), ()))
    scope.statements.append(s.Cost(terms.pop()))
    return reduce(lambda x, y: apply("add", x, y), terms)


def estimated(scope, combinations=("multiply", "multiply", "subtract", "scale", *MEANS)):
    """Arithmetic on inner expectations, which may read the draws around them."""
    scope.fill(int(scope.draft.draws > 1 and scope.chance(0.6)))
    first = _expectation(scope)
    second = _expectation(scope) if scope.draft.draws > 0 else first
    match how := scope.pick(*combinations):
        case "multiply" | "subtract" | "random_sum":
            total = apply(how, first, second)
        case "scale":
            total = apply("multiply", scope.parameter(()), first)
        case "minibatch" | "with_baseline":
            total = apply(how, first, scope.parameter(()))
        case _:
            total = apply(how, first)
    if second != first and second not in total.args:
        total = apply(scope.pick("add", "multiply"), total, second)
    return apply("add", total, scope.result(())) if scope.made else total


def _expectation(scope):
    """The worlds of the inner draws are summed out, so the budget gets them back."""
    draft = scope.draft
    before = draft.worlds, draft.runs
    draft.draws = max(draft.draws, 1)
    body = scope.inner().fill(scope.pick(1, 1, 2))
    draft.worlds, draft.runs = before
    scope.statements.append(s.Expect(out := scope.fresh(()), body.block(body.result(()))))
    return out
