"""Solves an equation between polynomials, without losing a solution."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import special

from adev_jax.analysis.intervals import REALS
from adev_jax.analysis.smoothness.prover.polynomial import Atom, Polynomial, number, opaque
from adev_jax.analysis.smoothness.prover.symbolic import Formula

_INVERSES = {
    "exp": np.log, "log": np.exp, "log1p": np.expm1, "expm1": np.log1p, "sqrt": np.square,
    "logistic": special.logit, "tanh": np.arctanh,
}  # fmt: skip
"""These are one-to-one."""
Path = list[dict[Atom, Polynomial]]
"""The values of some atoms at each target. The first is on the boundary, and the others near it."""
Factor = tuple[Atom, int]


def solve(
    formula: Formula, left: Polynomial, targets: list[Polynomial], alone: bool = True
) -> Iterator[list[Path]]:
    """Ways to make `left` equal each target in turn. The paths of each cover all the solutions.

    If the equation is `alone` in defining the boundary, a common factor that does not move is left
    out: where it is zero the equation always holds, and so nothing is crossed.
    """
    age = {atom: i for i, atom in enumerate(formula.bounds)}
    for monomial, c in sorted(left.terms.items(), key=lambda term: len(term[0])):
        if not monomial or not math.isfinite(c):
            continue
        formula.budget.spend(1)
        rest = left - Polynomial({monomial: c})
        values = [(target - rest) * number(1 / c) for target in targets]
        fixed = {x: _product([(x, 1)]) for term in rest.terms for x, _ in term}
        factors = sorted(monomial, key=lambda x: age.get(x[0], -1))
        vanishing = [x for x in factors if x[1] > 0 and _may_vanish(formula, x[0])]
        if is_product := values[0].value == 0:  # It vanishes where any factor does.
            groups = [[x for x in vanishing if not (alone and x[0] in formula.still)]]
        else:
            groups = [[x] for x in reversed(factors)]
        for group in groups:
            ways = [_isolate(formula, x, _product(monomial - {x}), values, alone) for x in group]
            if ways and all(ways):
                paths = [[fixed | point for point in path] for way in ways for path in way]
                for atom, _ in () if is_product else (x for x in vanishing if x not in group):
                    paths += _where_zero(formula, atom, left, targets, alone)
                yield paths


def solutions(
    formula: Formula, left: Polynomial, targets: list[Polynomial], alone: bool = True
) -> list[Path]:
    """The first way, or else the one path that says nothing."""
    return next(solve(formula, left, targets, alone), [[{} for _ in targets]])


def _product(factors: Iterable[Factor]) -> Polynomial:
    return Polynomial({frozenset(factors): 1})


def _may_vanish(formula: Formula, atom: Atom) -> bool:
    low, high = formula.bounds.get(atom, REALS)
    return low <= 0 <= high


def _only_touches_zero(formula: Formula, atom: Atom, power: int) -> bool:
    """Whether a power of an atom keeps its sign, and is zero almost nowhere."""
    signed = power % 2 == 0 or 0 in formula.bounds.get(atom, REALS)
    return signed and atom in formula.vars and not formula.motion.kinks([formula.vars[atom]])


def _where_zero(
    formula: Formula, atom: Atom, left: Polynomial, targets: list[Polynomial], alone: bool
) -> list[Path]:
    """The solutions at which an atom is zero, which dividing by it has lost."""
    difference, steps = left - targets[0], [target - targets[0] for target in targets]
    rest = difference.at({atom: 0.0})
    low, high = formula.range(rest)
    if not rest.is_finite or low > 0 or high < 0:
        return []
    if not rest.terms:
        power = min((dict(monomial).get(atom, 1) for monomial in difference.terms), default=1)
        if alone and (atom in formula.still or not difference.terms):
            return []
        if alone and _only_touches_zero(formula, atom, power):
            return _where_zero(formula, atom, difference * _product([(atom, -power)]), steps, alone)
        return _isolate(formula, (atom, 1), difference * _product([(atom, -1)]), steps, alone)
    slope = number(0) if atom in formula.still else opaque(("the slope of", atom))
    zeros = _invert(formula, atom, [step * slope for step in steps], False)
    others = solutions(formula, rest, steps, alone and atom in formula.still)
    return [[a | b for a, b in zip(x, y, strict=True)] for x in others for y in zeros]


def _isolate(
    formula: Formula, factor: Factor, others: Polynomial, values: list[Polynomial], alone: bool
) -> list[Path]:
    """The paths on which the product of a power of an atom and `others` takes these values."""
    atom, power = factor
    values = [x * others.reciprocal() for x in values]
    if power < 0:
        values = [x.reciprocal() for x in values]
    if abs(power) == 1:
        return _invert(formula, atom, values, alone)
    if any(x.value is None for x in values):
        return []
    even = power % 2 == 0
    sizes = [max(x.offset, 0) if even else x.offset for x in values]
    roots = [number(math.copysign(abs(x) ** (1 / abs(power)), x)) for x in sizes]
    cases = [roots, [-x for x in roots]][: 1 + even]
    return [path for case in cases for path in _invert(formula, atom, case, alone)]


def _invert(formula: Formula, atom: Atom, values: list[Polynomial], alone: bool) -> list[Path]:
    """The paths on which an atom takes these values, with its argument solved for if possible."""
    cases, inner = [], next((x for x in atom.args if x.value is None), number(0))
    if atom.name in ("abs", "sum"):
        cases = [values, [-x for x in values]][: 1 + (atom.name == "abs")]
    elif atom.name in _INVERSES and all(x.value is not None for x in values):
        cases = [[number(_INVERSES[atom.name](np.float64(x.offset))) for x in values]]
    elif atom.name in ("max", "min") and all(_is_clear(atom, x) for x in values):
        cases = [values]
    alone = alone and values[0].value is not None
    paths = [x for case in cases for x in solutions(formula, inner, case, alone)]
    return [
        [{atom: value, **point} for value, point in zip(values, path, strict=True)]
        for path in paths or [[{} for _ in values]]
    ]


def _is_clear(extreme: Atom, x: Polynomial) -> bool:
    """Whether a value of a `max` or a `min` lies beyond its constant, where it is one-to-one."""
    bound = next((arg.value for arg in extreme.args if arg.value is not None), None)
    if bound is None or x.value is None:
        return False
    return x.value > bound if extreme.name == "max" else x.value < bound
