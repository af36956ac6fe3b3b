"""Evaluates the elementwise operations behind a variable as a polynomial."""

import math
import operator
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from adev_jax.analysis.constants import fill, is_widening
from adev_jax.analysis.intervals import REALS, Interval, decide
from adev_jax.analysis.smoothness.motion import Motion
from adev_jax.analysis.smoothness.prover.algebra import (
    arithmetic,
    function,
    is_indeterminate,
    leading_term,
    logical,
    select,
)
from adev_jax.analysis.smoothness.prover.elements import Element, identity, operands, whole
from adev_jax.analysis.smoothness.prover.polynomial import Atom, Polynomial, number, opaque
from adev_jax.core.graph import Op, Var

RELATIONS = {name: getattr(operator, name) for name in ("eq", "ge", "gt", "le", "lt", "ne")}
COPIES = {
    "broadcast_in_dim", "copy", "name", "reduce_sum", "reshape", "sharding_constraint", "squeeze",
    "stage", "stop_gradient", "custom_jvp_call", "adev_gated",
}  # fmt: skip
"""Where these are elementwise, they give their first operand."""
Values = dict[Element, Polynomial]


class Point(Enum):
    """What a formula is evaluated at."""

    EXACT = auto()
    PROBE = auto()
    """A tiny step off a boundary."""
    LIMIT = auto()
    """A point on a boundary, for the value that one side tends to."""


class OutOfSteps(Exception):
    """The budget is spent."""


@dataclass
class Budget:
    """How many more terms may be computed."""

    left: int

    def spend(self, terms: int) -> None:
        """Count some work, and raise `OutOfSteps` if there is too much."""
        self.left -= terms
        if self.left < 0:
            raise OutOfSteps


class Formula:
    """One element of `root`, as a function of the variables that are not `expanded`."""

    def __init__(self, root: Var, expanded: Container[Var], motion: Motion, budget: Budget) -> None:
        self.budget = budget
        self.root, self.expanded, self.motion = whole(root), expanded, motion
        self.generic: Values = {}
        """The value of each element, after those that it reads."""
        self.bounds: dict[Atom, Interval] = {}
        self.vars: dict[Atom, Var] = {}
        """A variable that each atom is an element of."""
        self.still: set[Atom] = set()
        """The atoms that do not move."""
        self.ends: dict[Atom, float] = {}
        """The closed ends of intervals, at which a test that a probe decided could differ."""
        self._steps: list[tuple[Element, Atom | None, list[Element]]] = []
        self._visit(self.root)

    def _visit(self, element: Element) -> Polynomial:
        if element not in self.generic:
            var, view = element
            low, high = self.motion.intervals.of(var)
            reads = operands(element) if var in self.expanded else []
            if reads:
                value = self._apply(var, [self._visit(x) for x in reads])
            elif (known := low if low == high else fill(var)) is not None:
                value = number(known)
            else:
                value = opaque((identity(var), view))
            if atom := value.atom:
                self.bounds.setdefault(atom, (low, high))
                self.vars.setdefault(atom, var)
                self.still.update([] if self.motion.of(var) else [atom])
            self.generic[element] = value
            self._steps.append((element, atom, reads))
        return self.generic[element]

    def where(
        self, replaced: Mapping[Atom, Polynomial], forced: Values, point: Point = Point.EXACT
    ) -> Values:
        """The value of each element, when some atoms and some elements are given."""
        changed: Values = {}
        for element, atom, reads in self._steps:
            if element in forced:
                changed[element] = forced[element]
            elif atom and atom in replaced:
                changed[element] = replaced[atom]
            elif not changed.keys().isdisjoint(reads):
                args = [changed.get(x) or self.generic[x] for x in reads]
                changed[element] = self._apply(element[0], args, point)
        return self.generic | changed

    def range(self, x: Polynomial, point: Point = Point.EXACT) -> Interval:
        """An interval that holds a polynomial, if it is linear."""
        low = high = 0.0 if point is Point.PROBE and _is_nudged(x) else x.offset
        for _, c, ends in self._summands(x):
            low, high = low + min(c * x for x in ends), high + max(c * x for x in ends)
        return low, high

    def _summands(self, x: Polynomial) -> Iterator[tuple[Atom, float, Interval]]:
        for monomial, c in x.terms.items() if x.value is None else ():
            if monomial:
                (atom, power), *others = monomial
                yield atom, c, self.bounds.get(atom, REALS) if power == 1 and not others else REALS

    def _apply(self, var: Var, args: list[Polynomial], point: Point = Point.EXACT) -> Polynomial:
        node, x, y = var.node, args[0], args[-1]
        self.budget.spend(1 + len(x.terms) * len(y.terms) // 4)
        if not isinstance(node, Op) or node.name == "select_n":
            return select(x, args[1:])
        name = node.name
        if name in COPIES:
            return x
        if name == "convert_element_type":
            if is_widening(node):
                return x
            if x.value is not None:
                return number(x.value != 0 if var.dtype == bool else np.trunc(x.value))
        if name in RELATIONS:
            return self._compare(name, x, y, point)
        if name == "argmax":
            rows = list(enumerate(args))[:: 1 if node.ins[0].dtype == bool else -1]
            index, found = next(((i, arg) for i, arg in rows if arg.value != 0), (0, number(0)))
            return opaque(name, *args) if found.value is None else number(index)
        if var.dtype == bool and name != "is_finite":
            return logical(name, x, y) or opaque(name, *args)
        if name in ("max", "min"):
            return self._extreme(name, x, y, point)
        if name == "sign" and decide("ne", bounds := self.range(x, point), (0, 0)):
            return number(np.sign(bounds[0]))
        if name == "clamp":
            return self._extreme("min", self._extreme("max", x, args[1], point), y, point)
        if point is Point.PROBE and (value := leading_term(name, args)):
            return value
        if point is Point.LIMIT and is_indeterminate(name, args):
            return number(math.nan)
        return arithmetic(node, x, y) or function(name, args, node.params)

    def _compare(self, name: str, x: Polynomial, y: Polynomial, point: Point) -> Polynomial:
        if x.value is not None and y.value is not None:
            return number(RELATIONS[name](x.value, y.value))
        gap = x - y
        if gap.value is not None:
            return number(RELATIONS[name](gap.value, 0))
        if point is Point.PROBE and gap.is_finite and not 1e-6 < gap.size < 1e6:
            gap *= number(1 / gap.size)
        low, high = self.range(gap, point)
        if (known := decide(name, (low, high), (0, 0))) is None:
            return opaque(name, gap)
        if point is Point.PROBE and _is_nudged(gap) and 0 in (low, high):
            self.ends.update((a, ends[(c > 0) != (low == 0)]) for a, c, ends in self._summands(gap))
        return number(known)

    def _extreme(self, name: str, x: Polynomial, y: Polynomial, point: Point) -> Polynomial:
        low, high = self.range(x - y, point)
        if low >= 0 or high <= 0:
            return x if (low >= 0) == (name == "max") else y
        return (point is Point.PROBE and leading_term(name, [x, y])) or function(name, [x, y])


def _is_nudged(x: Polynomial) -> bool:
    """Whether the constant term is no more than a probe's step off the boundary."""
    return x.value is None and 0 < abs(x.offset) < min(2e-12, 1e-6 * x.size)
