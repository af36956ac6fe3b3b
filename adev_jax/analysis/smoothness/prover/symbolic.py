"""Evaluates the elementwise operations behind a variable as a polynomial."""

import operator
from collections.abc import Container, Mapping
from dataclasses import dataclass

import numpy as np

from adev_jax.analysis.constants import fill, is_widening
from adev_jax.analysis.intervals import REALS, Interval, Intervals, decide
from adev_jax.analysis.smoothness.prover.algebra import arithmetic, function, logical, select
from adev_jax.analysis.smoothness.prover.elements import Element, identity, operands, whole
from adev_jax.analysis.smoothness.prover.polynomial import Atom, Polynomial, number, opaque
from adev_jax.core.graph import Op, Var

RELATIONS = {name: getattr(operator, name) for name in ("eq", "ge", "gt", "le", "lt", "ne")}
COPIES = {
    "broadcast_in_dim", "copy", "name", "reduce_sum", "reshape", "sharding_constraint", "squeeze",
    "stage", "stop_gradient", "custom_jvp_call",
}  # fmt: skip
"""Where these are elementwise, they give their first operand."""
_NEGLIGIBLE = 2e-12
Values = dict[Element, Polynomial]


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

    def __init__(
        self, root: Var, expanded: Container[Var], intervals: Intervals, budget: Budget
    ) -> None:
        self.budget = budget
        self.root, self.expanded, self.intervals = whole(root), expanded, intervals
        self.generic: Values = {}
        """The value of each element, after those that it reads."""
        self.bounds: dict[Atom, Interval] = {}
        self._steps: list[tuple[Element, Atom | None, list[Element]]] = []
        self._visit(self.root)

    def _visit(self, element: Element) -> Polynomial:
        if element not in self.generic:
            var, view = element
            low, high = self.intervals.of(var)
            reads = operands(element) if var in self.expanded else []
            if reads:
                value = self._apply(var, [self._visit(x) for x in reads])
            elif (known := low if low == high else fill(var)) is not None:
                value = number(known)
            else:
                value = opaque((identity(var), view))
            if atom := value.atom:
                self.bounds.setdefault(atom, (low, high))
            self.generic[element] = value
            self._steps.append((element, atom, reads))
        return self.generic[element]

    def where(self, replaced: Mapping[Atom, Polynomial], forced: Values) -> Values:
        """The value of each element, when some atoms and some elements are given."""
        changed: Values = {}
        for element, atom, reads in self._steps:
            if element in forced:
                changed[element] = forced[element]
            elif atom and atom in replaced:
                changed[element] = replaced[atom]
            elif not changed.keys().isdisjoint(reads):
                args = [changed.get(x) or self.generic[x] for x in reads]
                changed[element] = self._apply(element[0], args)
        return self.generic | changed

    def range(self, x: Polynomial) -> Interval:
        """An interval that holds a polynomial, if it is linear."""
        low = high = 0.0 if x.value is None and abs(x.offset) < _NEGLIGIBLE else x.offset
        for monomial, c in x.terms.items() if x.value is None else ():
            if monomial:
                (atom, power), *others = monomial
                ends = self.bounds.get(atom, REALS) if power == 1 and not others else REALS
                low, high = low + min(c * x for x in ends), high + max(c * x for x in ends)
        return low, high

    def _apply(self, var: Var, args: list[Polynomial]) -> Polynomial:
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
            return self._compare(name, x, y)
        if name == "argmax":
            rows = list(enumerate(args))[:: 1 if node.ins[0].dtype == bool else -1]
            index, found = next(((i, arg) for i, arg in rows if arg.value != 0), (0, number(0)))
            return opaque(name, *args) if found.value is None else number(index)
        if var.dtype == bool and name != "is_finite":
            return logical(name, x, y) or opaque(name, *args)
        if name in ("max", "min"):
            return self._extreme(name, x, y)
        if name == "sign" and decide("ne", bounds := self.range(x), (0, 0)):
            return number(np.sign(bounds[0]))
        if name == "clamp":
            return self._extreme("min", self._extreme("max", x, args[1]), y)
        return arithmetic(node, x, y) or function(name, args, node.params)

    def _compare(self, name: str, x: Polynomial, y: Polynomial) -> Polynomial:
        if x.value is not None and y.value is not None:
            return number(RELATIONS[name](x.value, y.value))
        gap = x - y
        if gap.value is not None:
            return number(RELATIONS[name](gap.value, 0))
        known = decide(name, self.range(gap), (0, 0))
        return opaque(name, gap) if known is None else number(known)

    def _extreme(self, name: str, x: Polynomial, y: Polynomial) -> Polynomial:
        low, high = self.range(x - y)
        if low >= 0 or high <= 0:
            return x if (low >= 0) == (name == "max") else y
        return function(name, [x, y])
