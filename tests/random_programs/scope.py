"""Builds one block of a program, within what the oracle can afford."""

import itertools
import math
from dataclasses import dataclass, field
from functools import reduce

from tests.random_programs import catalogue as c
from tests.random_programs import syntax as s
from tests.random_programs.expressions import SHAPES, THETAS, Expressions, apply
from tests.random_programs.laws import COUNTS, DISCRETE
from tests.random_programs.quadrature import rule_size


class NoRoom(Exception):
    """The program cannot take this statement, and is abandoned."""


@dataclass
class Draft:
    """What the blocks of one program share: its kind, and what it may still spend.

    `leaves` and `constructs` are the functions that may add a statement to a scope. Those in
    `opening` come first, in that order, as the blocks are entered.
    """

    draws: int
    nests: int
    order: int
    holds: bool
    leaves: tuple
    constructs: tuple
    opening: list
    strategies: tuple
    worlds: float = 2**14
    runs: float = 2**6
    excuses: set = field(default_factory=set)
    ids: itertools.count = field(default_factory=lambda: itertools.count(len(THETAS)))


class Scope(Expressions):
    """A block that the program runs `repeats` times. Its result uses everything in `made`."""

    def __init__(self, rng, draft, names=THETAS, whole=(), repeats=1, in_while=False):
        super().__init__(rng, names, whole, draft.holds)
        self.draft, self.repeats, self.in_while = draft, repeats, in_while
        self.statements, self.made = [], []

    def inner(self, *names, repeats=1, in_while=False):
        context = self.repeats * repeats, self.in_while or in_while
        return Scope(self.rng, self.draft, [*self.names, *names], self.whole, *context)

    def fresh(self, shape):
        return s.Name(next(self.draft.ids), shape)

    def define(self, shape):
        self.names.append(name := self.fresh(shape))
        self.made.append(name)
        return name

    def let(self, value, instead_of=()):
        """Names a value. The result then need not use the names that it stands for."""
        self.made = [x for x in self.made if x not in instead_of]
        self.statements.append(s.Let(out := self.define(value.shape), value))
        return out

    def fill(self, count):
        draft = self.draft
        for _ in range(count):
            if draft.opening:
                draft.opening.pop(0)(self)
            elif draft.draws > 0:
                nest = draft.nests > 0 and self.repeats <= 4 and self.chance(0.85)
                self.pick(*(draft.constructs if nest else draft.leaves))(self)
            if self.made and self.chance(0.4 if self.holds else 0.15):
                self.add_cost()
        return self

    def add_cost(self):
        value = self.term(self.made[-1], self.pick(*SHAPES[:3]))
        credit = not (self.holds and self.chance(0.7))
        if not credit:
            value = apply("modulate", value, self.parameter(value.shape))
            value = self.pick(value, apply("plateau", value))
        self.statements.append(s.Cost(value, credit))

    def result(self, shape):
        """A sum of terms or a function of one, which uses every variable of the block."""
        terms = [self.term(name, shape) for name in self.made or self.names[-1:]]
        total = reduce(lambda x, y: apply(self.pick("add", "add", "subtract"), x, y), terms)
        return self.pick(total, total, total, apply("bowl", total))

    def block(self, *results):
        return s.Block(tuple(self.statements), results)

    def _weight(self, strategy, family, rough):
        """How often to draw in this way. `rough` says that a jump or a kink follows."""
        second = self.draft.order == 2
        if self.in_while and strategy in c.BRANCHING:
            return 0
        if rough and (strategy, family) == ("sample", "uniform") and (second or self.in_while):
            return 0
        if self.holds and family not in DISCRETE:
            ambiguous = strategy == "sample" if rough else not c.has_one_path(strategy, family)
            if ambiguous:
                return 0
        rare = c.is_slow(strategy, family) + (second and c.is_first_order(strategy, family))
        often = 4 if strategy == "sample" else 2 if strategy in ("reparam", "enum") else 1
        return often * 0.1**rare / len(c.FAMILIES[strategy])

    def way(self, pairs, rough=False):
        """One of these pairs of a strategy and a family."""
        pairs = [pair for pair in pairs if pair[0] in self.draft.strategies] or pairs
        weights = [self._weight(*pair, rough) for pair in pairs]
        if not any(weights):
            raise NoRoom
        return self.rng.choices(pairs, weights)[0]

    def affordable(self, size, shapes=SHAPES):
        """A shape for a draw of `size` values, which leaves some worlds to the later draws."""
        room = min(self.draft.worlds / 3 ** max(self.draft.draws - 1, 0), 2**10)
        fitting = [x for x in shapes if size ** (math.prod(x) * self.repeats) <= room]
        return self.pick(*fitting or [min(shapes, key=math.prod)])

    def draw(self, strategy, family, shapes=SHAPES, threshold=None, cuts=(), ranked=False):
        draft = self.draft
        size = 2 if threshold else rule_size(family, len(cuts) + ranked)
        runs = lambda shape: c.runs(strategy, family, math.prod(shape) * self.repeats)
        shapes = [x for x in shapes if runs(x) <= draft.runs]
        if not shapes:
            raise NoRoom
        shape = self.affordable(size, shapes)
        draft.worlds /= size ** (math.prod(shape) * self.repeats)
        draft.runs /= runs(shape)
        draft.draws -= 1
        if draft.worlds < 1:
            raise NoRoom
        if draft.order == 2 and c.is_first_order(strategy, family):
            draft.excuses.add(f"{strategy} of {family} gives first derivatives only")
        u, v, out = self.parameter(shape), self.theta(shape), self.define(shape)
        self.statements.append(s.Draw(out, strategy, family, u, v, threshold, tuple(cuts), ranked))
        if threshold or family in DISCRETE:
            self.whole.append(out)
        return out


PAIRS = [(strategy, family) for strategy, names in c.FAMILIES.items() for family in names]


def add_whole_draw(scope, shapes=SHAPES):
    """A count, or whether a draw that does not move is above a fixed threshold."""
    pairs = [pair for pair in PAIRS if pair[0] not in c.PATHWISE and pair[1] != "bivariate"]
    strategy, family = scope.way(pairs, rough=True)
    return scope.draw(strategy, family, shapes, None if family in COUNTS else scope.pick(0.4, 0.6))


def add_draw(scope, shapes=SHAPES):
    if scope.chance(0.25):
        return add_whole_draw(scope, shapes)
    return scope.draw(*scope.way(PAIRS), shapes)
