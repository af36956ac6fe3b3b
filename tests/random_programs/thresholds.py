"""Statements in which draws meet thresholds that move.

Every threshold has a pivot: a continuous draw, made after all else that the threshold reads, with a
slope that is not zero at its roots. So the mean is differentiable. The roots are the draw's `cuts`.
"""

from tests.random_programs import syntax as s
from tests.random_programs.constructs import entered, length
from tests.random_programs.expressions import SHAPES, apply
from tests.random_programs.operations import COMPARISONS
from tests.random_programs.pivots import NORMAL, PIVOTS, UNIT, curve, level, shifted, times
from tests.random_programs.quadrature import rule_size


def _whole(scope, value, *instead_of):
    scope.whole.append(out := scope.let(value, instead_of))
    return out


def _compared(scope, x, y):
    return apply(scope.pick(*COMPARISONS), x, y)


def _crossing(scope, shapes=SHAPES[:3]):
    """A draw, a function of it, and a level that the function crosses."""
    strategy, family = scope.pick(*PIVOTS)
    shape = scope.affordable(rule_size(family, 2), shapes)
    g, c = curve(scope, shape), level(scope, shape)
    x = scope.draw(strategy, family, [shape], cuts=g.roots(c))
    return x, g.at(x), c


def add_comparison(scope):
    x, g, c = _crossing(scope)
    step = _compared(scope, g, c) if scope.chance(0.7) else apply("sign", apply("minus", g, c))
    _whole(scope, step, *[x] * scope.chance(0.7))


def add_choice(scope):
    x, g, c = _crossing(scope)
    sides = shifted(scope.term(x, x.shape), 1.0), scope.parameter(x.shape)
    scope.let(apply("choose", _compared(scope, g, c), *sides), [x])


def add_branch(scope):
    (x, g, c), shape = _crossing(scope, [()]), scope.pick(*SHAPES[:2])
    sides = entered(scope).fill(scope.pick(0, 1)), scope.inner()
    yes, no = (side.block(shifted(side.result(shape), k)) for k, side in enumerate(sides))
    scope.made.remove(x)
    scope.statements.append(s.Cond(scope.define(shape), _compared(scope, g, c), yes, no))


def add_shared(scope):
    """Two comparisons with one boundary, which meet in a product and in a sum."""
    x, g, c = _crossing(scope)
    alike = (g, c), (g, c), (c, g), (times(g, 2.0), times(c, 2.0))
    first = _whole(scope, _compared(scope, g, c), x)
    second = _whole(scope, _compared(scope, *scope.pick(*alike)))
    scope.let(apply("multiply", shifted(first, 0.5), shifted(second, -2.0)), [first])


def add_buckets(scope):
    strategy, family = scope.pick(*PIVOTS)
    shape = scope.affordable(rule_size(family, 4), SHAPES[:2])
    g, c = curve(scope, shape), scope.fitted(level(scope, ()), shape)
    cuts = [*g.roots(shifted(c, -0.2)), *g.roots(shifted(c, 0.2))]
    x = scope.draw(strategy, family, [shape], cuts=cuts)
    _whole(scope, apply("bucket", g.at(x), c), x)


def add_lattice(scope):
    """`floor`, `round` or `%`. The normal's steps that are not listed lie over six sigmas out."""
    pivot, slope, steps = scope.pick((NORMAL, 0.5, (-1, 0, 1, 2)), (UNIT, 2.0, (1, 2)))
    c = level(scope, shape := scope.affordable(rule_size("normal", len(steps)), SHAPES[:2]))
    x = scope.draw(*pivot, [shape], cuts=[times(shifted(c, -k), -1 / slope) for k in steps])
    how = scope.pick("floor", "round", "fraction")
    out = scope.let(apply(how, apply("add", times(x, slope), c)), [x])
    scope.whole += [out] * (how != "fraction")


def add_contest(scope):
    """Two draws are compared with each other, or with each other and a level."""
    shape = scope.affordable(2 * rule_size("normal", 1) ** 2, SHAPES[:2])
    c, three = level(scope, shape), scope.chance(0.5)
    x = scope.draw(*scope.pick(*PIVOTS), [shape], cuts=[c] * three)
    rival = apply("maximum", x, c) if three else apply("minus", x, c)
    y = scope.draw(*NORMAL, [shape], cuts=[rival])
    _whole(scope, apply("winner", x, c, y) if three else _compared(scope, y, rival), x, y)


def add_argmax(scope):
    x = scope.draw(*NORMAL, [(2,), (3,)], ranked=True)
    _whole(scope, apply("argmax", x, shape=()), *[x] * scope.chance(0.7))


def _barrier(scope, pivot):
    """A level that stays the same in a loop, and a start that is drawn on either side of it."""
    c = scope.let(level(scope, ()))
    start = scope.draw(*pivot, [()], cuts=[c])
    del scope.made[-2:]
    return c, start


def _step(body, pivot, base, c):
    return apply("add", base, body.draw(*pivot, [()], cuts=[apply("minus", c, base)]))


def add_walk(scope):
    """A carry meets a barrier after its step, or at the start of the next one, or both times."""
    (c, start), steps, carry, row = _barrier(scope, NORMAL), length(scope), *_scalars(scope)
    body, base = entered(scope, carry, repeats=steps), apply("halve", carry)
    before, after = scope.pick((True, True), (True, True), (True, False), (False, True))
    if before:
        was = _compared(body, carry, c)
        _whole(body, was)
        base = body.pick(base, apply("choose", was, carry, level(body, ())))
    new = _step(body, NORMAL, base, c)
    if after:
        _whole(body, _compared(body, new, c), body.made[-1])
    if body.chance(0.3):
        body.add_cost()
    block, rows = body.block(new, body.result(())), scope.constant((steps,))
    outs = scope.define(()), scope.define((steps,))
    scope.statements.append(s.Scan(*outs, carry, row, start, rows, block, False))


def add_deadline(scope):
    """A `while_loop` that adds up draws until they pass a level."""
    pivot = scope.pick(NORMAL, ("sample", "exponential"), UNIT)
    (c, start), steps, carry, alive = _barrier(scope, pivot), length(scope), *_scalars(scope)
    body = entered(scope, carry, repeats=steps, in_while=True)
    new = _step(body, pivot, carry, c)
    if body.chance(0.7):
        body.statements.append(s.Cost(shifted(body.result(()), 1.0)))
    block, guard = body.block(new, s.Constant((1.0,), ())), apply("below", carry, c)
    scope.statements.append(s.While(scope.define(()), carry, alive, start, block, steps, guard))


def _scalars(scope):
    return scope.fresh(()), scope.fresh(())


STATEMENTS = (
    add_comparison, add_comparison, add_choice, add_branch, add_shared, add_shared, add_buckets,
    add_lattice, add_lattice, add_contest, add_argmax, add_walk, add_walk, add_deadline,
)  # fmt: skip
