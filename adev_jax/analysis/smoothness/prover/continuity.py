"""Shows that the two sides of a jump meet, as they do in `where(x > 0, x, 0.1 * x)`.

The boundary is solved for one unknown, and the result is evaluated there as a polynomial in the
others, once for each side. Where that gives `0 / 0` or the like, two small distances are compared.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from adev_jax.analysis.smoothness.motion import Motion
from adev_jax.analysis.smoothness.prover.boundaries import (
    ABOVE,
    AT,
    BELOW,
    STEPPED,
    Crossing,
    crossings,
)
from adev_jax.analysis.smoothness.prover.elements import Element, relation
from adev_jax.analysis.smoothness.prover.meeting import converge, meet
from adev_jax.analysis.smoothness.prover.poles import flips
from adev_jax.analysis.smoothness.prover.polynomial import Polynomial, number
from adev_jax.analysis.smoothness.prover.regions import around_a_boundary
from adev_jax.analysis.smoothness.prover.symbolic import (
    RELATIONS,
    Budget,
    Formula,
    OutOfSteps,
    Point,
    Values,
)
from adev_jax.analysis.smoothness.taint import Gap
from adev_jax.core.graph import Op, Var

_MAX_CASES = 4


@np.errstate(all="ignore")
def gap(
    root: Var, boundary: Op, jumps: Callable[[Var], bool], motion: Motion, budget: Budget
) -> Gap:
    """The worst that `root` does where `boundary` jumps. `jumps` tells what else jumps there."""
    best = Gap.FINITE
    with suppress(OutOfSteps):
        for expanded in around_a_boundary(root, boundary, jumps):
            formula = Formula(root, expanded, motion, budget)
            if any(var not in expanded and jumps(var) for var, _ in formula.generic):
                break
            if (best := min(best, _gap_of(formula, boundary))) == Gap.NONE:
                break
    return Gap.FINITE if best < Gap.FINITE and flips(root, motion, tests=True) else best


def _gap_of(formula: Formula, boundary: Op) -> Gap:
    uses = [x for x in formula.generic if x[0] is boundary.outs[0]]
    judge = lambda parts: _most(_across(formula, boundary, part, {}) for part in parts)
    return _most(_least(map(judge, crossings(formula, boundary, use))) for use in uses)


def _most(gaps: Iterator[Gap]) -> Gap:
    most = Gap.NONE
    while most < Gap.FINITE and (found := next(gaps, None)) is not None:
        most = max(most, found)
    return most


def _least(gaps: Iterator[Gap]) -> Gap:
    least = Gap.FINITE
    while least and (found := next(gaps, None)) is not None:
        least = min(least, found)
    return least


def _across(formula: Formula, boundary: Op, crossing: Crossing, given: Values) -> Gap:
    """Judge one part of a boundary. Where other conditions stand in the way, try each case."""
    formula.ends.clear()
    near = {i: _probe(formula, crossing, given, i) for i in _sides(formula, boundary)}
    known = {atom for atom, x in crossing.path[AT].items() if x.value is not None}
    ends = {atom: x for atom, x in formula.ends.items() if atom not in known}
    found = _compare(formula, boundary, crossing, given, near)
    if found < Gap.FINITE:
        return max(found, _across(formula, boundary, crossing.at(ends), given)) if ends else found
    if len(given) == _MAX_CASES or not (condition := _open_condition(near)):
        return Gap.FINITE
    return _most(
        _across(formula, boundary, crossing, given | {condition: number(x)}) for x in (1, 0)
    )


def _compare(
    formula: Formula, boundary: Op, crossing: Crossing, given: Values, near: dict[int, Values]
) -> Gap:
    root, dtype = formula.root, formula.root[0].dtype
    finite = [i for i in near if near[i][root].is_finite]
    worst = max(_kind(values[root]) for values in near.values())
    if len(finite) < 2 or (worst and len(finite) == 2 and _is_one_branch(crossing, *finite)):
        return worst
    limits = {i: _limit(formula, crossing, given, i, near[i]) for i in finite}
    if all(x.is_finite for x in limits.values()):
        first, *others = limits.values()
        return worst if all(meet(first, x, dtype) for x in others) else Gap.FINITE
    if _is_a_point(formula, boundary):  # It guards a division, as in `1 / where(x == 0, 1, x)`.
        finite = [i for i in finite if i != AT]
        if all(_kind(limits[i]) == Gap.INFINITE or not near[i][root].is_precise for i in finite):
            return worst
    far = lambda i: near[i] if i == AT else _probe(formula, crossing, given, i + 1)
    probes = [(near[i][root], far(i)[root]) for i in finite]
    return worst if all(converge(probes[0], x, dtype) for x in probes[1:]) else Gap.FINITE


def _probe(formula: Formula, crossing: Crossing, given: Values, i: int) -> Values:
    forced = dict.fromkeys(crossing.elements, crossing.results[i]) | given
    return formula.where(crossing.path[i], forced, Point.EXACT if i == AT else Point.PROBE)


def _limit(formula: Formula, crossing: Crossing, given: Values, i: int, near: Values) -> Polynomial:
    """What the root tends to from one side. Tests, and the signs of poles, are as at its probe."""
    if i == AT:
        return near[formula.root]
    stepped = lambda var: isinstance(var.node, Op) and var.node.name in STEPPED
    forced = {element: x for element, x in near.items() if stepped(element[0])}
    forced |= dict.fromkeys(crossing.elements, crossing.limits[1 if i == BELOW else 2]) | given
    values = formula.where(crossing.path[AT], forced, Point.LIMIT)
    infinite = {element: x for element, x in values.items() if math.isinf(x.offset)}
    signed = {
        element: number(math.nan if near[element].value is None else -x.offset)
        for element, x in infinite.items()
        if not (near[element].value or 0) * x.offset > 0 and _is_a_quotient(element[0])
    }
    if signed:
        values = formula.where(crossing.path[AT], forced | signed, Point.LIMIT)
    return values[formula.root]


def _is_a_quotient(var: Var) -> bool:
    return isinstance(var.node, Op) and var.node.name in ("div", "integer_pow", "pow")


def _is_one_branch(crossing: Crossing, i: int, j: int) -> bool:
    return i == AT and crossing.results[i].key == crossing.results[j].key


def _open_condition(near: dict[int, Values]) -> Element | None:
    """An undecided boolean that keeps a choice from being expanded."""
    for values in near.values():
        atoms = (x.atom for x in values.values())
        for atom in (x for x in atoms if x and x.name in ("argmax", "select")):
            tests = atom.args[: 1 if atom.name == "select" else None]
            open_ = {factor for test in tests for monomial in test.terms for factor, _ in monomial}
            for element, x in values.items():
                if element[0].dtype == bool and x.atom in open_:
                    return element
    return None


def _sides(formula: Formula, boundary: Op) -> list[int]:
    """The boundary, and those sides of it that the operands can reach.

    A derivative may be wrong at a point that is never hit, as that of `where(x == 0, 0, x * y)` is.
    """
    if boundary.name not in RELATIONS:
        return [AT, BELOW, ABOVE]
    _, *operands = relation(boundary)
    (a_low, a_high), (b_low, b_high) = map(formula.motion.intervals.of, operands)
    sides = [*[BELOW] * (a_low < b_high), *[ABOVE] * (a_high > b_low)]
    derivative = (node := formula.root[0].node) is not None and node.differentiated
    missed = sides and derivative and not formula.motion.kinks(operands)
    return sides if missed else [AT, *sides]


def _is_a_point(formula: Formula, boundary: Op) -> bool:
    """Whether a test gives one result almost everywhere.

    A smooth function equals a constant almost nowhere, but one with a kink can rest there.
    """
    if boundary.name not in RELATIONS:
        return False
    touches = relation(boundary)[0] in ("eq", "ne") or len(_sides(formula, boundary)) == 2
    return touches and not formula.motion.kinks(boundary.ins)


def _kind(value: Polynomial) -> Gap:
    if any(map(math.isnan, value.terms.values())):
        return Gap.UNDEFINED
    return Gap.NONE if value.is_finite else Gap.INFINITE
