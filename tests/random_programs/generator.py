"""Generates sound programs that are small enough for the oracle."""

import itertools
import math
from dataclasses import dataclass, field
from functools import reduce

import hypothesis
from hypothesis import strategies as st

from tests.random_programs import syntax as s
from tests.random_programs.expressions import SHAPES, THETAS, Expressions, apply
from tests.random_programs.quadrature import COUNTS, POINTS, rule_size

_FINITE = "bernoulli", "categorical", "logits", "binomial"
_SMOOTH = "normal", "gamma", "exponential", "beta", "student", "bivariate"
_WEAK = *COUNTS, "normal", "exponential", "uniform"
FAMILIES = {
    "reinforce": (*COUNTS, *_SMOOTH, "mixture"),
    "reparam": (*_SMOOTH, "normal", "uniform"),
    "enum": _FINITE,
    "weak": _WEAK,
    "baseline": (*COUNTS, "normal"),
    "leave_one_out": (*COUNTS, "normal"),
    "importance": (*_FINITE, "poisson", "normal"),
    "weak_subset": _WEAK,
    "disarm": ("bernoulli", "logits"),
    "sample": (*COUNTS, "normal", "gamma", "uniform", "mixture"),
    "implicit": ("mixture", "gamma", "normal", "beta"),
    "reparam_reject": ("normal",),
    "own_score": ("bernoulli",),
    "own_enum": ("bernoulli",),
    "own_pathwise": ("normal",),
    "random_key": ("normal",),
}
"""The distributions that each strategy is tried on."""
_SLOW = {"binomial", "poisson", "gamma", "beta", "student"}
"""Their samplers take long to compile, so they are picked less often."""
_PATHWISE = {"reparam", "implicit", "reparam_reject", "own_pathwise", "random_key"}
_ENUMERATING = {"enum", "own_enum"}
_BRANCHING = {*_ENUMERATING, "weak", "weak_subset", "disarm"}
_BATCHES = [(2, 2), (2, 3), (3, 2), (4,)]
_OPTIONS = (
    {}, {}, {}, {}, {}, {"num_samples": 2}, {"num_samples": 3}, {"reduce_variance": False},
    {"num_samples": 4, "noise": "sobol"}, {"num_samples": 3, "noise": "sobol"},
    {"num_samples": 2, "reduce_variance": False}, {"num_samples": 4, "batch_size": 2},
)  # fmt: skip


@dataclass
class _Budget:
    """What the rest of a program may still spend."""

    worlds: float = 2**14
    paths: float = 2**6
    draws: int = 3
    nests: int = 2
    ids: itertools.count = field(default_factory=lambda: itertools.count(len(THETAS)))


class _Scope(Expressions):
    """Builds one block, which the program runs `repeats` times."""

    def __init__(self, draw, names, whole, budget, repeats=1, in_while=False):
        super().__init__(draw, names, whole)
        self.budget, self.repeats, self.in_while = budget, repeats, in_while
        self.statements, self.made = [], []

    def inner(self, *names, repeats=1, in_while=False):
        context = self.budget, self.repeats * repeats, self.in_while or in_while
        return _Scope(self.draw, [*self.names, *names], self.whole, *context)

    def fresh(self, shape):
        return s.Name(next(self.budget.ids), shape)

    def define(self, shape):
        self.names.append(name := self.fresh(shape))
        self.made.append(name)
        return name

    def fill(self, count):
        for _ in range(count):
            kinds = [self.add_draw] * (4 if self.budget.nests == _Budget.nests else 16)
            if self.budget.nests and self.budget.draws and 2**self.repeats < self.budget.worlds:
                kinds += [self.add_cond, self.add_call]
                if self.repeats <= 3:
                    kinds += [self.add_scan, self.add_scan, self.add_vmap, self.add_vmap]
                    kinds += [self.add_while]
            add = self.pick(*kinds)
            self.budget.nests -= add != self.add_draw
            add()
            if self.made and self.pick(False, False, False, True):
                self.statements.append(s.Cost(self.term(self.made[-1], self.pick(*SHAPES[:3]))))
        return self

    def result(self, shape):
        """A sum of terms or a function of one, which uses every variable of the block."""
        terms = [self.term(name, shape) for name in self.made or self.names[-1:]]
        total = reduce(lambda x, y: apply(self.pick("add", "add", "subtract"), x, y), terms)
        return self.pick(total, total, apply("bowl", total))

    def block(self, *results):
        return s.Block(tuple(self.statements), results)

    def add_draw(self, whole=False, shapes=SHAPES):
        allowed = [x for x in FAMILIES if not (self.in_while and x in _BRANCHING)]
        strategy = self.pick(*(x for x in allowed if not (whole and x in _PATHWISE)))
        families = [x for x in FAMILIES[strategy] if not whole or x != "bivariate"]
        family = self.pick(*[x for x in families if x not in _SLOW] * 10, *families)
        may_jump = strategy not in _PATHWISE and family not in (*COUNTS, "bivariate")
        threshold = self.pick(0.4, 0.6) if may_jump and (whole or self.pick(True, False)) else None
        size = 2 if threshold else rule_size(family, POINTS)
        room = min(self.budget.worlds, self.budget.paths if strategy in _ENUMERATING else 2**10)
        shapes = [x for x in shapes if size ** (math.prod(x) * self.repeats) <= room]
        if not shapes or not self.budget.draws:
            return
        shape = self.pick(*shapes)
        worlds = size ** (math.prod(shape) * self.repeats)
        self.budget.worlds /= worlds
        self.budget.paths /= worlds if strategy in _ENUMERATING else 1
        self.budget.draws -= 1
        u, v = self.parameter(shape), self.theta(shape)
        self.statements.append(s.Draw(out := self.define(shape), strategy, family, u, v, threshold))
        if threshold or family in COUNTS:
            self.whole.append(out)

    def _test(self):
        if not self.whole:
            self.add_draw(whole=True)
        return self.test(()) if self.whole else s.Constant((self.pick(1.0, 0.0),), ())

    def add_cond(self):
        test, shape = self._test(), self.pick(*SHAPES[:4])
        scopes = self.inner().fill(1), self.inner().fill(self.pick(0, 0, 1))
        yes, no = (scope.block(scope.result(shape)) for scope in scopes)
        self.statements.append(s.Cond(self.define(shape), test, yes, no))

    def add_call(self):
        body, shape = self.inner().fill(self.pick(1, 1, 2)), self.pick(*SHAPES[:4])
        block = body.block(body.result(shape))
        self.statements.append(s.Call(self.define(shape), self.pick("jit", "checkpoint"), block))

    def _rows(self):
        """An array to loop over, one row of it, and the shape of a row of the output."""
        length = self.pick(2, 3) if self.repeats == 1 else 2
        rows = self.operand((length, *self.pick((), (), (2,))))
        return rows, self.fresh(rows.shape[1:]), self.pick((), (2,))

    def add_vmap(self):
        rows, row, shape = self._rows()
        body = self.inner(row, repeats=rows.shape[0]).fill(self.pick(1, 1, 1, 2))
        block, axis = body.block(body.result(shape)), self.pick(0, 0, -1)
        out = self.define((rows.shape[0], *shape) if axis == 0 else (*shape, rows.shape[0]))
        self.statements.append(s.Vmap(out, row, rows, block, axis))

    def _next(self, carry):
        """The next carry: an accumulator, a discounted one, a state, or a new value."""
        new = self.result(carry.shape)
        old = self.pick(carry, carry, apply("halve", carry), apply("sin", carry), None)
        if carry.shape and old and self.pick(False, False, True):
            old = self.fitted(self.mixed(old), carry.shape)
        return apply("add", old, new) if old else new

    def _init(self):
        shape = self.pick((), (2,))
        return self.pick(self.constant(shape), self.operand(shape)), self.fresh(shape)

    def add_scan(self):
        (rows, row, shape), (init, carry) = self._rows(), self._init()
        visible = self.pick((row, carry), (row,))
        body = self.inner(*visible, repeats=rows.shape[0]).fill(self.pick(1, 1, 1, 2))
        block = body.block(body._next(carry), body.term(self.pick(carry, *body.names[-2:]), shape))
        outs = self.define(carry.shape), self.define((rows.shape[0], *shape))
        self.statements.append(s.Scan(*outs, carry, row, init, rows, block, self.pick(False, True)))

    def add_while(self):
        (init, carry), limit = self._init(), self.pick(2, 3) if self.repeats == 1 else 2
        body = self.inner(carry, repeats=limit, in_while=True).fill(1)
        test = body._test()
        block = body.block(body._next(carry), test)
        self.statements.append(s.While(self.define(carry.shape), carry, init, block, limit))


@st.composite
def programs(draw):
    """A program with at least one draw, and the options to estimate it with."""
    scope = _Scope(draw, THETAS, [], budget := _Budget())
    options, forward = scope.pick(*_OPTIONS), scope.pick(False, False, True)
    scope.fill(scope.pick(1, 1, 2))
    hypothesis.assume(budget.draws < _Budget.draws)
    return s.Program(scope.block(scope.result(())), tuple(options.items()), forward)


@st.composite
def batched_programs(draw):
    """A program that draws a batch, and rearranges it on the way to each of its terms."""
    scope = _Scope(draw, THETAS, [], _Budget())
    options, forward = scope.pick(*_OPTIONS), scope.pick(False, False, True)
    for _ in range(scope.pick(1, 2)):
        scope.add_draw(shapes=_BATCHES)
    hypothesis.assume(scope.made)
    terms = []
    for x in *scope.made, scope.made[0]:
        alike = (shape for shape in _BATCHES if math.prod(shape) == math.prod(x.shape))
        x = scope.fitted(scope.changed(x), scope.pick(*alike))
        x = scope.pick(x, apply("transpose", x, shape=x.shape[::-1])) if x.shape[1:] else x
        terms.append(scope.term(scope.mixed(x), ()))
    scope.statements.append(s.Cost(terms.pop()))
    total = reduce(lambda x, y: apply("add", x, y), terms)
    return s.Program(scope.block(total), tuple(options.items()), forward)


def generate(seed, count):
    """At most `count` distinct programs. Every fourth seed gives batched ones.

    Hypothesis starts with the simplest programs, and follows each with near copies of it. So the
    last ones are taken, and only one for each sequence of draws.
    """
    found = {}

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=3 * count,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(programs() if seed % 4 else batched_programs())
    def collect(program):
        draws = (x for x in s.walk(program) if isinstance(x, s.Draw))
        found[tuple((x.strategy, x.family) for x in draws)] = program

    collect()
    return list(found.values())[-count:]
