"""Statements that hold a block: branches, loops, maps and calls."""

from tests.random_programs import syntax as s
from tests.random_programs.expressions import SHAPES, THETAS, apply
from tests.random_programs.scope import add_whole_draw


def entered(scope, *names, **context):
    scope.draft.nests -= 1
    return scope.inner(*names, **context)


def _test(scope):
    if not scope.whole:
        add_whole_draw(scope, SHAPES[:2])
    return scope.test(())


def add_cond(scope):
    test, shape = _test(scope), scope.pick(*SHAPES[:4])
    sides = entered(scope).fill(1), scope.inner().fill(scope.pick(0, 0, 1))
    yes, no = (side.block(side.result(shape)) for side in sides)
    scope.statements.append(s.Cond(scope.define(shape), test, yes, no))


def add_call(scope):
    body, shape = entered(scope).fill(scope.pick(1, 1, 2)), scope.pick(*SHAPES[:4])
    block = body.block(body.result(shape))
    scope.statements.append(s.Call(scope.define(shape), scope.pick("jit", "checkpoint"), block))


def length(scope):
    return scope.pick(2, 2, 3) if scope.repeats == 1 else 2


def _rows(scope):
    """An array to loop over, one row of it, and the shape of a row of the output."""
    rows = scope.operand((length(scope), *scope.pick((), (), (2,))))
    return rows, scope.fresh(rows.shape[1:]), scope.pick((), (2,))


def add_vmap(scope):
    rows, row, shape = _rows(scope)
    body = entered(scope, row, repeats=rows.shape[0]).fill(scope.pick(1, 1, 1, 2))
    block, axis = body.block(body.result(shape)), scope.pick(0, 0, -1)
    out = scope.define((rows.shape[0], *shape) if axis == 0 else (*shape, rows.shape[0]))
    scope.statements.append(s.Vmap(out, row, rows, block, axis))


def _next(body, carry):
    """The next carry: an accumulator, a discounted one, a state, or a new value."""
    new = body.result(carry.shape)
    old = body.pick(carry, carry, apply("halve", carry), apply("sin", carry), None)
    if carry.shape and old and body.chance(1 / 3):
        old = body.fitted(body.mixed(old), carry.shape)
    return apply("add", old, new) if old else new


def _init(scope):
    shape = scope.pick((), (2,))
    return scope.pick(scope.constant(shape), scope.operand(shape)), scope.fresh(shape)


def add_scan(scope):
    (rows, row, shape), (init, carry) = _rows(scope), _init(scope)
    visible = scope.pick((row, carry), (row,))
    body = entered(scope, *visible, repeats=rows.shape[0]).fill(scope.pick(1, 1, 1, 2))
    block = body.block(_next(body, carry), body.term(scope.pick(carry, *body.names[-2:]), shape))
    outs = scope.define(carry.shape), scope.define((rows.shape[0], *shape))
    scope.statements.append(s.Scan(*outs, carry, row, init, rows, block, scope.chance(0.5)))


def add_while(scope, divides=False):
    """With `divides`, a lane that has finished would divide by zero if it took another step."""
    (init, carry), alive, limit = _init(scope), scope.fresh(()), length(scope)
    body = entered(scope, carry, repeats=limit, in_while=True)
    if divides:
        body.whole = []  # The test is then drawn in the body, so that the lanes differ.
        everything = apply("add", apply("modulate", *THETAS[:2]), THETAS[2])
        body.let(apply("divide", apply("add", body.parameter(()), everything), alive))
    test = _test(body.fill(1))
    block = body.block(_next(body, carry), test)
    scope.statements.append(s.While(scope.define(carry.shape), carry, alive, init, block, limit))


def add_lanes(scope):
    """A mapped `while_loop` whose lanes finish at different steps."""
    scope.draft.opening.insert(0, lambda lane: add_while(lane, divides=True))
    add_vmap(scope)
