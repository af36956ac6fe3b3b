"""Finds points on the boundary where an operation jumps, and just off it on either side."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import special

from adev_jax.analysis.intervals import REALS
from adev_jax.analysis.smoothness.prover.elements import Element, operands
from adev_jax.analysis.smoothness.prover.polynomial import Atom, Polynomial, number, opaque
from adev_jax.analysis.smoothness.prover.symbolic import RELATIONS, Formula
from adev_jax.core.graph import Op

JUMPS = {*RELATIONS, "atan2", "ceil", "div", "floor", "rem", "round", "sign"}
"""The operations whose boundaries can be found."""
OFFSETS = 0.0, -1e-12, -1e-9, 1e-12, 1e-9
"""The distances from the boundary: on it, near and far below, near and far above."""
_MAX_WAYS = 3
_INVERSES = {
    "exp": np.log, "log": np.exp, "log1p": np.expm1, "expm1": np.log1p, "sqrt": np.square,
    "logistic": special.logit, "tanh": np.arctanh,
}  # fmt: skip
Path = list[dict[Atom, Polynomial]]
"""The values of some atoms at each of `OFFSETS`."""


class Crossing(NamedTuple):
    """One part of a boundary."""

    path: Path
    elements: set[Element]
    """The result of the operation, and of any other that computes the same."""
    results: list[Polynomial]
    """What the operation gives at each of `OFFSETS`."""
    limits: list[Polynomial]
    """What it tends to, on the boundary, from below and from above."""


def crossings(formula: Formula, node: Op, use: Element) -> Iterator[list[Crossing]]:
    """Ways to describe the boundary of an element. The parts of each way cover all of it."""
    x, *others = (formula.generic[element] for element in operands(use))
    atom = formula.generic[use].atom
    alike = (x for x, value in formula.generic.items() if value.atom == atom)
    twins = {use, *(alike if atom and node.name != "div" else ())}
    if node.name in ("atan2", "rem"):
        # A point that moves along a line through the origin turns about there.
        if node.name == "rem" or (x.value != 0 and x.key != others[0].key):
            yield _wraps(node.name, others[0], twins)
        return
    if node.name == "div":
        distance, results = others[0], [opaque(("a limit", np.sign(x))) for x in OFFSETS]
    elif node.name in RELATIONS or node.name == "sign":
        distance = x - others[0] if others else x
        relation = RELATIONS.get(node.name, lambda x, _: np.sign(x))
        results = [number(relation(offset, 0)) for offset in OFFSETS]
    else:
        n = opaque("a whole number")
        distance = x - n - number(0.5 if node.name == "round" else 0)
        step = {"floor": math.floor, "ceil": math.ceil, "round": lambda x: x > 0}[node.name]
        results = [n + number(step(offset)) for offset in OFFSETS]
    unit = abs(distance.offset) or 1.0
    targets = [number(offset * unit) for offset in OFFSETS]
    ways = list(islice(solve(formula, distance, targets), _MAX_WAYS))
    for way in ways or [[[{} for _ in OFFSETS]]]:
        yield [Crossing(path, twins, results, [results[i] for i in (0, 1, 3)]) for path in way]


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


def solve(formula: Formula, left: Polynomial, targets: list[Polynomial]) -> Iterator[list[Path]]:
    """Ways to make `left` equal each target in turn. The paths of each cover all the solutions."""
    age = {atom: i for i, atom in enumerate(formula.bounds)}
    for monomial, c in sorted(left.terms.items(), key=lambda term: len(term[0])):
        if not monomial or not math.isfinite(c):
            continue
        rest = left - Polynomial({monomial: c})
        values = [(target - rest) * number(1 / c) for target in targets]
        fixed = {x: Polynomial({frozenset([(x, 1)]): 1}) for term in rest.terms for x, _ in term}
        factors = sorted(monomial, key=lambda x: age.get(x[0], -1))
        if values[0].value == 0:  # A product vanishes where any factor does.
            groups = [[x for x in factors if x[1] > 0 and _may_vanish(formula, x[0])]]
        else:
            groups = [[x] for x in reversed(factors)]
        for group in groups:
            ways = [_isolate(formula, x, Polynomial({monomial - {x}: 1}), values) for x in group]
            if ways and all(ways):
                yield [[fixed | point for point in path] for way in ways for path in way]


def _may_vanish(formula: Formula, atom: Atom) -> bool:
    low, high = formula.bounds.get(atom, REALS)
    return low <= 0 <= high


def _isolate(
    formula: Formula, factor: tuple[Atom, int], others: Polynomial, values: list[Polynomial]
) -> list[Path]:
    """The paths on which the product of a power of an atom and `others` takes these values."""
    atom, power = factor
    values = [x * others.reciprocal() for x in values]
    if power < 0:
        values = [x.reciprocal() for x in values]
    if abs(power) == 1:
        return _invert(formula, atom, values)
    if any(x.value is None for x in values):
        return []
    even = power % 2 == 0
    sizes = [max(x.offset, 0) if even else x.offset for x in values]
    roots = [number(math.copysign(abs(x) ** (1 / abs(power)), x)) for x in sizes]
    cases = [roots, [-x for x in roots]][: 1 + even]
    return [path for case in cases for path in _invert(formula, atom, case)]


def _invert(formula: Formula, atom: Atom, values: list[Polynomial]) -> list[Path]:
    """The paths on which an atom takes these values, with its argument solved for if possible."""
    cases = []
    if atom.name in ("abs", "sum"):
        cases = [values, [-x for x in values]][: 1 + (atom.name == "abs")]
    elif atom.name in _INVERSES and all(x.value is not None for x in values):
        cases = [[number(_INVERSES[atom.name](np.float64(x.offset))) for x in values]]
    unsolved: list[Path] = [[{} for _ in values]]
    paths = [x for case in cases for x in next(solve(formula, atom.args[0], case), unsolved)]
    return [
        [{atom: value, **point} for value, point in zip(values, path, strict=True)]
        for path in paths or unsolved
    ]
