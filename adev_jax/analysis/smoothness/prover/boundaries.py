"""Finds points on the boundary where an operation jumps, and just off it on either side."""

import math
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from adev_jax.analysis.smoothness.prover.elements import Element, operands, relation
from adev_jax.analysis.smoothness.prover.meeting import meet
from adev_jax.analysis.smoothness.prover.poles import divisors
from adev_jax.analysis.smoothness.prover.polynomial import Atom, Polynomial, number, opaque
from adev_jax.analysis.smoothness.prover.solving import Path, solutions, solve
from adev_jax.analysis.smoothness.prover.symbolic import RELATIONS, Formula
from adev_jax.core.graph import Op

STEPPED = {*RELATIONS, "ceil", "floor", "round", "sign"}
"""The operations that are constant between their jumps."""
JUMPS = {*STEPPED, "atan2", "div", "mul", "rem"}
"""The operations whose boundaries can be found."""
OFFSETS = 0.0, -1e-12, -1e-9, 1e-12, 1e-9
"""The distances from the boundary: on it, near and far below, near and far above."""
AT, BELOW, ABOVE = 0, 1, 3
_MAX_WAYS = 3


class Crossing(NamedTuple):
    """One part of a boundary."""

    path: Path
    elements: set[Element]
    """The result of the operation, and of any other that computes the same."""
    results: list[Polynomial]
    """What the operation gives at each of `OFFSETS`."""
    limits: list[Polynomial]
    """What it tends to, on the boundary, from below and from above."""

    def at(self, values: dict[Atom, float]) -> "Crossing":
        """The part of it where some atoms have these values."""
        given = {atom: number(value) for atom, value in values.items()}
        path = [{atom: x.at(values) for atom, x in point.items()} | given for point in self.path]
        return self._replace(path=path)


def crossings(formula: Formula, node: Op, use: Element) -> Iterator[list[Crossing]]:
    """Ways to describe the boundary of an element. The parts of each way cover all of it."""
    x, *others = (formula.generic[element] for element in operands(use))
    if node.name in ("div", "mul"):
        results = [opaque(("a limit", np.sign(offset))) for offset in OFFSETS]
        zeros = [formula.generic[element] for element in divisors(formula, use)]
        if paths := [path for x in zeros for path in solutions(formula, x, _targets(x))]:
            yield [_stepping(path, {use}, results) for path in paths]
        return
    twins = _twins(formula, use)
    if node.name in ("atan2", "rem"):
        # A point that moves along a line through the origin turns about there.
        if node.name == "rem" or (x.value != 0 and x.key != others[0].key):
            yield _wraps(node.name, others[0], twins)
        return
    if node.name == "sign":
        distance, results = x, [number(np.sign(offset)) for offset in OFFSETS]
    elif node.name in RELATIONS:
        name, *sides = relation(node)
        if name != node.name:
            if (extreme := operands(use)[1])[0] not in formula.expanded:
                return
            values = {element[0]: formula.generic[element] for element in operands(extreme)}
            x, *others = (values[var] for var in sides)
        distance = x - others[0]
        results = [number(RELATIONS[name](offset, 0)) for offset in OFFSETS]
    else:
        n = opaque("a whole number")
        distance = x - n - number(0.5 if node.name == "round" else 0)
        step = {"floor": math.floor, "ceil": math.ceil, "round": lambda x: x > 0}[node.name]
        results = [n + number(step(offset)) for offset in OFFSETS]
    ways = islice(solve(formula, distance, _targets(distance)), _MAX_WAYS)
    unsolved: list[Path] = [[{} for _ in OFFSETS]]
    for way in chain([next(ways, unsolved)], ways):
        yield [_stepping(path, twins, results) for path in way]


def _targets(distance: Polynomial) -> list[Polynomial]:
    unit = abs(distance.offset) or min(1.0, distance.size) or 1.0
    return [number(offset * unit) for offset in OFFSETS]


def _stepping(path: Path, elements: set[Element], results: list[Polynomial]) -> Crossing:
    known = {atom: x.value for atom, x in path[AT].items() if x.value is not None}
    results = [x.at(known) for x in results]
    return Crossing(path, elements, results, [results[i] for i in (AT, BELOW, ABOVE)])


def _twins(formula: Formula, use: Element) -> set[Element]:
    """The elements that compute the same, but for the rounding of their operands."""
    twins, dtype = {use}, operands(use)[0][0].dtype
    if atom := formula.generic[use].atom:
        for element, value in formula.generic.items():
            if (other := value.atom) and other == atom:
                pairs = zip(atom.args, other.args, strict=True)
                twins.update([element] * all(meet(a, b, dtype) for a, b in pairs))
    return twins


def _wraps(name: str, y: Polynomial, elements: set[Element]) -> list[Crossing]:
    """An angle or a remainder leaves one end of its range, and comes back at the other."""
    if name == "rem":
        ends = [(y, number(0)), (-y, number(0))]
    else:
        half = number(math.pi / 2 if y.value == 0 else math.pi)
        ends = [(half, -half)]
    parts = []
    for last, first in ends:
        values = [(last if x < 0 else first) + number(x) * last for x in OFFSETS]
        parts.append(Crossing([{} for _ in OFFSETS], elements, values, [first, last, first]))
    return parts
