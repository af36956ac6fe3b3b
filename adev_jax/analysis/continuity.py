"""Shows that the two sides of a comparison meet, as they do in `where(x > 0, x, 0.1 * x)`.

The boundary of the comparison is solved for one unknown. The result is then evaluated as a
polynomial in the other unknowns: on the boundary, and at two small distances on either side.
"""

import math
from collections.abc import Iterator
from enum import IntEnum

import numpy as np
from scipy import special

from adev_jax.analysis.polynomial import Atom, Polynomial, number
from adev_jax.analysis.symbolic import RELATIONS, Element, Evaluator, operands, whole
from adev_jax.core.graph import Op, Var

_STEPS = 1e-9, 1e-12
_ROUNDING, _MAX_ROUNDING = 4e-7, 1e-4
_INVERSES = {
    "exp": np.log, "log": np.exp, "log1p": np.expm1, "expm1": np.log1p, "sqrt": np.square,
    "logistic": special.logit, "tanh": np.arctanh, "reciprocal": np.reciprocal,
}  # fmt: skip
Solution = dict[Atom, Polynomial]


class Gap(IntEnum):
    """What lies across a boundary, from harmless to harmful."""

    NONE = 0
    UNDEFINED = 1
    """NaN, which shows in the loss unless it is tested for."""
    INFINITE = 2
    """An infinity, which shows in the loss unless a function such as `exp` makes it finite."""
    FINITE = 3


def is_boundary(node: Op) -> bool:
    """Whether `gap` can reason about the jump that this operation makes."""
    return node.name in RELATIONS or node.name == "sign"


def gap(root: Var, boundary: Op) -> Gap:
    """The worst that `root` can do where the result of `boundary` changes."""
    generic = Evaluator()
    generic(whole(root))
    uses = [element for element in generic.values if element[0] is boundary.outs[0]]
    return max((_gap_at(root, use, generic) for use in uses), default=Gap.NONE)


def _gap_at(root: Var, use: Element, generic: Evaluator) -> Gap:
    assert isinstance(node := use[0].node, Op)
    sides = [generic(x) for x in operands(use)]
    distance = sides[0] - sides[1] if len(sides) == 2 else sides[0]

    def outcome(offset: float) -> dict[Element, Polynomial]:
        relation = RELATIONS.get(node.name, lambda x, _: np.sign(x))
        return {use: number(relation(offset, 0))}

    unit = max(1.0, abs(distance.offset))
    offsets = [0.0, *(side * step * unit for side in (-1, 1) for step in _STEPS)]
    ways = [[*_solve(distance, number(offset)), [{}]] for offset in offsets]
    best = Gap.FINITE
    for way in zip(*ways, strict=False):
        worst = Gap.NONE
        for solutions in zip(*way, strict=False):
            pairs = zip(solutions, offsets, strict=True)
            evaluators = [Evaluator(generic, solution, outcome(x)) for solution, x in pairs]
            values = [evaluate(whole(root)) for evaluate in evaluators]
            worst = max(worst, _compare(values, evaluators[0].scale))
        if (best := min(best, worst)) == Gap.NONE:
            break
    return best


def jumps_at_zero(quotient: Var) -> bool:
    """Whether a quotient has two finite limits where its divisor vanishes, as `x / abs(x)` has."""
    generic = Evaluator()
    generic(whole(quotient))
    divisor = generic(operands(whole(quotient))[1])
    for way in _solve(divisor, number(_STEPS[0])):
        limits = [Evaluator(generic, solution)(whole(quotient)).value for solution in way]
        if len(limits) == 2 and limits[0] is not None and limits[1] is not None:
            return max(map(abs, limits)) < 1e6 and abs(limits[0] - limits[1]) > 1e-5
    top = generic(operands(whole(quotient))[0]).atom
    return bool(top and top.name == "abs" and top.args[0].key == divisor.key)


def _solve(left: Polynomial, right: Polynomial) -> Iterator[list[Solution]]:
    """Ways to solve `left = right`. Each is a list of cases that cover all the solutions."""
    for monomial, coefficient in left.terms.items():
        if len(monomial) != 1 or not math.isfinite(coefficient):
            continue
        [(atom, power)] = monomial
        rest = left - Polynomial({monomial: coefficient})
        value = (right - rest) * number(1 / coefficient)
        if power == 1:
            yield _invert(atom, value)
        elif power == 2 and value.value is not None and value.value > 0:
            roots = (number(sign * math.sqrt(value.value)) for sign in (-1, 1))
            yield [case for root in roots for case in _invert(atom, root)]


def _invert(atom: Atom, value: Polynomial) -> list[Solution]:
    """The cases in which `atom = value`, with its argument solved for where that is possible."""
    inner = []
    if atom.name == "abs":
        inner = [value, value * number(-1)]
    elif atom.name in _INVERSES and value.value is not None:
        with np.errstate(all="ignore"):
            inner = [number(_INVERSES[atom.name](np.float64(value.value)))]
    cases = [case for x in inner for case in next(_solve(atom.args[0], x), [{}])]
    return [{atom: value, **case} for case in cases or [{}]]


def _compare(values: list[Polynomial], scale: float) -> Gap:
    """Judge the values on the boundary, then far and near below it, then far and near above."""
    at, *around = values
    sides = [(at, at), (around[0], around[1]), (around[2], around[3])]
    kinds = [_kind(near) for _, near in sides]
    finite = [side for side, kind in zip(sides, kinds, strict=True) if kind == Gap.NONE]
    if not all(_meet(finite[0], side, scale) for side in finite[1:]):
        return Gap.FINITE
    # A singular point between finite sides, such as 0 / 0, is hit with probability zero or shows.
    return max(kinds)


def _kind(value: Polynomial) -> Gap:
    if any(map(math.isnan, value.terms.values())):
        return Gap.UNDEFINED
    return Gap.INFINITE if any(map(math.isinf, value.terms.values())) else Gap.NONE


def _meet(a: tuple[Polynomial, ...], b: tuple[Polynomial, ...], scale: float) -> bool:
    """Whether the difference shrinks with the distance, or is within float32's rounding."""
    far, near = a[0] - b[0], a[1] - b[1]
    for monomial, difference in near.terms.items():
        size = max(abs(a[1].terms.get(monomial, 0)), 0 if monomial else scale)
        rounding = min(_ROUNDING * size, _MAX_ROUNDING)
        if not abs(difference) <= max(rounding, abs(far.terms.get(monomial, 0)) / 8):
            return False
    return True
