"""Statements at the edge of what is sound: kinks, compared products and impossible outcomes."""

from tests.random_programs import syntax as s
from tests.random_programs.catalogue import PATHWISE
from tests.random_programs.expressions import SHAPES, apply
from tests.random_programs.quadrature import rule_size
from tests.random_programs.scope import add_whole_draw

KINKS = {"relu": (0.0,), "abs": (0.0,), "ramp": (0.0,), "clip": (-0.5, 0.5)}
"""Continuous functions, and where their slopes jump."""
BENDS = {"relu_squared": (0.0,), "huber": (-0.5, 0.5)}
"""Functions with a continuous slope, and where their second derivatives jump."""
_NORMAL = [(x, "normal") for x in ("sample", "reparam", "reparam", "reinforce", "random_key")]
_SCORES = "reinforce", "reinforce", "leave_one_out"
_OTHERS = [("sample", "exponential"), ("reparam", "exponential"), ("reparam", "uniform")]


def _constant(value, shape):
    return apply("broadcast", s.Constant((value,), ()), params=(0, shape), shape=shape)


def add_kink(scope, functions=KINKS | BENDS):
    """A continuous draw that meets a kink, at a level that may move."""
    name = scope.pick(*functions)
    strategy, family = scope.way(_NORMAL + _OTHERS * (len(functions[name]) == 1), rough=True)
    shape = scope.affordable(rule_size(family, len(functions[name])), SHAPES[:2])
    moves = scope.chance(0.5 if scope.draft.order == 1 or name in BENDS else 0.1)
    level = apply("level", scope.parameter(shape)) if moves else _constant(0.3, shape)
    cuts = [apply("shift", level, params=(at,)) for at in functions[name]]
    x = scope.draw(strategy, family, [shape], cuts=cuts)
    scope.let(apply(name, apply("minus", x, level)), instead_of=[x])
    if scope.draft.order == 2 and name in KINKS and (moves or strategy in PATHWISE):
        scope.draft.excuses.add("a kink moves across a continuous draw, at second order")


def add_product(scope, factors=("signed", "signed", "dying", "positive", "whole")):
    """`where(x * y > c * y, x - c, 0)` and its like, which jump only where `y` reaches zero."""
    kind, level = scope.pick(*factors), _constant(scope.pick(0.0, -0.3, 0.5), ())
    strategy, family = scope.way(_NORMAL, rough=True)
    x = scope.draw(strategy, family, [()], cuts=[level])
    pathwise = strategy in PATHWISE
    if kind == "whole":
        y = factor = add_whole_draw(scope, [()])
    else:
        strategy, family = scope.way(_NORMAL, rough=True)
        vanishes = kind != "positive"
        y = scope.draw(strategy, family, [()], cuts=[_constant(0.0, ())] * vanishes)
        factor = {"signed": y, "dying": apply("relu", y), "positive": apply("exp", y)}[kind]
        if vanishes and strategy in PATHWISE:
            scope.draft.excuses.add("a jump where a pathwise factor reaches zero")
    gate = scope.pick("gate", "gate", "gate_by_sign", "gate_by_mask")
    scope.let(apply(gate, x, factor, level), instead_of=[x, y])
    if scope.draft.order == 2 and pathwise:
        scope.draft.excuses.add("a kink moves across a continuous draw, at second order")


def add_impossible(scope):
    """A Categorical with an outcome of probability zero, at which what follows is not finite."""
    strategies = "enum", "enum", "sample", "weak", "reinforce"
    pairs = [(strategy, family) for strategy in strategies for family in ("holed", "masked")]
    x = scope.draw(*scope.way(pairs), SHAPES[:2])
    scope.let(apply(scope.pick("pole", "hole"), x, scope.theta(x.shape)), instead_of=[x])


def add_masked(scope):
    """A draw that an earlier flip hides, and that now and then is also used without the mask."""
    gate = scope.draw(
        *scope.way([(x, "bernoulli") for x in (*_SCORES, "enum", "weak")]), SHAPES[:2]
    )
    families = "bernoulli", "categorical", "poisson"
    x = scope.draw(*scope.way([(x, y) for x in _SCORES for y in families]), [gate.shape])
    cases = [x, scope.theta(x.shape)][:: scope.pick(1, -1)]
    test = apply("above", gate, _constant(0.5, gate.shape))
    scope.let(apply("choose", test, *cases), instead_of=[x] * scope.chance(0.75))
