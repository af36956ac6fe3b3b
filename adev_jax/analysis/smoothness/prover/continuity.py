"""Shows that the two sides of a jump meet, as they do in `where(x > 0, x, 0.1 * x)`.

The boundary is solved for one unknown, and the result is evaluated there as a polynomial in the
others, once for each side. Where that gives `0 / 0` or the like, two small distances are compared.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import jax.numpy as jnp
import numpy as np

from adev_jax.analysis import catalogue
from adev_jax.analysis.constants import constant
from adev_jax.analysis.intervals import Intervals
from adev_jax.analysis.smoothness.prover.boundaries import (
    JUMPS,
    OFFSETS,
    Crossing,
    crossings,
    solve,
)
from adev_jax.analysis.smoothness.prover.elements import Element, operands
from adev_jax.analysis.smoothness.prover.polynomial import ONE, Polynomial, number
from adev_jax.analysis.smoothness.prover.regions import around_a_boundary, behind
from adev_jax.analysis.smoothness.prover.symbolic import (
    RELATIONS,
    Budget,
    Formula,
    OutOfSteps,
    Values,
)
from adev_jax.analysis.smoothness.taint import Gap
from adev_jax.core.graph import Cond, Op, Var, reachable

_MAX_CASES = 4
_AT, _BELOW, _ABOVE = 0, 1, 3
_STEPPED = JUMPS - {"atan2", "div", "rem"}


@np.errstate(all="ignore")
def gap(
    root: Var, boundary: Op, jumps: Callable[[Var], bool], intervals: Intervals, budget: Budget
) -> Gap:
    """The worst that `root` does where `boundary` jumps. `jumps` tells what else jumps there."""
    best = Gap.FINITE
    with suppress(OutOfSteps):
        for expanded in around_a_boundary(root, boundary, jumps):
            formula = Formula(root, expanded, intervals, budget)
            if any(var not in expanded and jumps(var) for var, _ in formula.generic):
                break
            if (best := min(best, _gap_of(formula, boundary))) == Gap.NONE:
                break
    return best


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
    root, sides = formula.root, _sides(boundary, formula.intervals)
    forced = lambda result: {x: result for x in crossing.elements} | given
    point = lambda i: formula.where(crossing.path[i], forced(crossing.results[i]))
    near = {i: point(i) for i in sides}
    finite = [i for i in sides if near[i][root].is_finite]
    worst = max(_kind(values[root]) for values in near.values())
    if len(finite) == 1 or (worst and len(finite) == 2 and _is_one_branch(crossing, *finite)):
        return worst
    results = dict(zip((_AT, _BELOW, _ABOVE), crossing.limits, strict=True))
    limit = lambda i: formula.where(crossing.path[_AT], _decisions(near[i]) | forced(results[i]))
    limits = {i: (near[i] if i == _AT else limit(i))[root] for i in finite}
    if all(x.is_finite for x in limits.values()):
        pairs = [(x, x) for x in limits.values()]
    elif _guards_a_pole(boundary, sides, limits):
        return worst
    else:
        pairs = [(near[i][root], point(i if i == _AT else i + 1)[root]) for i in finite]
    if all(_meet(pairs[0], x, root[0]) for x in pairs[1:]):
        return worst
    if len(given) == _MAX_CASES or not (condition := _open_condition(near)):
        return Gap.FINITE
    return _most(
        _across(formula, boundary, crossing, given | {condition: number(x)}) for x in (1, 0)
    )


def _is_one_branch(crossing: Crossing, i: int, j: int) -> bool:
    return i == _AT and crossing.results[i].key == crossing.results[j].key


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


def _sides(boundary: Op, intervals: Intervals) -> list[int]:
    """The boundary, and those sides of it that the operands can reach."""
    if boundary.name not in RELATIONS:
        return [_AT, _BELOW, _ABOVE]
    (a_low, a_high), (b_low, b_high) = map(intervals.of, boundary.ins)
    return [_AT, *[_BELOW] * (a_low < b_high), *[_ABOVE] * (a_high > b_low)]


def _decisions(values: Values) -> Values:
    """The results of the operations that are constant between their jumps."""
    stepped = lambda var: isinstance(var.node, Op) and var.node.name in _STEPPED
    return {element: x for element, x in values.items() if stepped(element[0])}


def _guards_a_pole(boundary: Op, sides: list[int], limits: dict[int, Polynomial]) -> bool:
    """Whether the test changes only the value at a pole, as in `1 / where(x == 0, 1, x)`.

    A smooth function equals a constant almost nowhere, but one with a kink can rest there.
    """
    poles = [_kind(x) == Gap.INFINITE for i, x in limits.items() if i != _AT]
    if not all(poles) or not (boundary.name in ("eq", "ne") or len(sides) == 2):
        return False
    nodes = (var.node for var in reachable(boundary.ins))
    return all(_is_smooth(x) if isinstance(x, Op) else not isinstance(x, Cond) for x in nodes)


def _is_smooth(node: Op) -> bool:
    if node.name == "select_n" or node.name in RELATIONS:
        return constant(node.ins[0] if node.name == "select_n" else node.outs[0]) is not None
    return node.name in catalogue.SMOOTH


def _kind(value: Polynomial) -> Gap:
    if any(map(math.isnan, value.terms.values())):
        return Gap.UNDEFINED
    return Gap.NONE if value.is_finite else Gap.INFINITE


def _meet(a: tuple[Polynomial, ...], b: tuple[Polynomial, ...], root: Var) -> bool:
    """Whether a difference near the boundary is rounding, or far smaller than further off."""
    near, far = a[0] - b[0], a[1] - b[1]
    rounding = 1e-13 if jnp.finfo(root.dtype).bits >= 64 else 3e-7
    for monomial, difference in near.terms.items():
        size = near.scale if monomial == ONE else abs(a[0].terms.get(monomial, 0))
        if not abs(difference) <= max(rounding * size, abs(far.terms.get(monomial, 0)) / 8):
            return False
    return True


@np.errstate(all="ignore")
def flips_at_zero(node: Op, intervals: Intervals) -> bool:
    """Whether a quotient has two finite limits where its divisor vanishes, as `x / abs(x)` has."""
    quotient = node.outs[0]
    if intervals.of(node.ins[1])[0] != 0 and intervals.of(node.ins[0])[0] != 0:
        return False
    for expanded in behind(node):
        formula = Formula(quotient, expanded, intervals, Budget(10**6))
        for operand in operands(formula.root):
            limits = list(_limits(formula, operand))
            if not all(_meet(limits[0], x, quotient) for x in limits[1:]):
                return True
    return False


def _limits(formula: Formula, vanishing: Element) -> Iterator[tuple[Polynomial, ...]]:
    """The finite limits of the root, as an element tends to zero in one way or another."""
    low, high = formula.intervals.of(vanishing[0])
    for side in [*[_BELOW] * (low < 0), *[_ABOVE] * (high > 0)]:
        targets = [number(OFFSETS[i]) for i in (_AT, side, side + 1)]
        for path in next(solve(formula, formula.generic[vanishing], targets), []):
            near, far = (formula.where(point, {})[formula.root] for point in path[1:])
            if near.key == far.key and near.is_finite:
                yield near, near
