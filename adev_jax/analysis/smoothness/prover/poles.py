"""Searches for finite jumps where a divisor vanishes, as in `x / abs(x)` or `(y / x > 1) * y`.

The proofs assume that no pole is crossed. This finds common exceptions, but not all of them.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import suppress
from itertools import compress, pairwise

import numpy as np

from adev_jax.analysis.intervals import Intervals
from adev_jax.analysis.smoothness.motion import Motion, is_argument
from adev_jax.analysis.smoothness.prover.elements import Element, operands
from adev_jax.analysis.smoothness.prover.polynomial import Polynomial, number
from adev_jax.analysis.smoothness.prover.regions import behind
from adev_jax.analysis.smoothness.prover.solving import solutions
from adev_jax.analysis.smoothness.prover.symbolic import (
    RELATIONS,
    Budget,
    Formula,
    OutOfSteps,
    Point,
)
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Op, Var

_STEPS = 4000
_OFFSETS = 0.0, -1e-12, -4e-12, 1e-12, 4e-12
_ROOTS = "cbrt", "pow", "rsqrt", "sqrt"


def divisor_of(var: Var, intervals: Intervals) -> Var | None:
    """What the operation that makes a variable divides by, if that may be zero."""
    if not isinstance(node := var.node, Op) or not is_inexact(var):
        return None
    match node.name:
        case "div" | "rsqrt":
            divisor = node.ins[-1]
        case "integer_pow" if node.params["y"] < 0:
            divisor = node.ins[0]
        case "pow" if intervals.of(node.ins[1])[1] < 0:
            divisor = node.ins[0]
        case _:
            return None
    return divisor if intervals.may_vanish(divisor) else None


def divisors(formula: Formula, top: Element) -> list[Element]:
    """The elements behind `top` that are divided by, and that may move to zero."""
    found, seen = [], [top]
    for element in seen:
        if element[0] in formula.expanded:
            divisor = divisor_of(element[0], formula.motion.intervals)
            found += [x for x in operands(element) if x[0] is divisor and formula.motion.of(x[0])]
            seen += [x for x in operands(element) if x not in seen]
    return found


@np.errstate(all="ignore")
def flips(root: Var, motion: Motion, tests: bool = False) -> bool:
    """Whether `root` has two finite limits at a point where a divisor vanishes.

    That takes a kink or a test at the same point, or one of the `tests` of a quotient. For the last
    an argument of the program is taken to stay off zero, as a scale or a capacity does.
    """
    expanded = behind(root)
    if not any(motion.of(x) for var in expanded if (x := divisor_of(var, motion.intervals))):
        return False
    with suppress(OutOfSteps):
        formula = Formula(root, expanded, motion, Budget(_STEPS))
        poles = divisors(formula, formula.root)
        places = [(formula.generic[x], 0.0) for x in poles if tests and not is_argument(x[0])]
        places += _kinks(formula)
        distinct = {(x.key, level): (x, level) for x, level in places if x.value is None}
        return any(_flips_at(formula, *place, poles) for place in distinct.values())
    return False


def _kinks(formula: Formula) -> Iterator[tuple[Polynomial, float]]:
    """Values, and the levels at which they meet a kink or a test."""
    steps = [(x, x[0].node) for x in formula.generic if x[0] in formula.expanded]
    has_a_root = any(isinstance(node, Op) and node.name in _ROOTS for _, node in steps)
    for element, node in steps:
        if not isinstance(node, Op):
            continue
        args = [formula.generic[x] for x in operands(element)]
        if node.name in (*RELATIONS, "clamp", "max", "min"):
            for a, b in pairwise(args):
                a, b = (b, a) if b.value is None else (a, b)
                yield (a - b, 0.0) if b.value is None else (a, b.value)
        elif node.name in ("abs", "sign"):
            yield args[0], 0.0
        elif has_a_root and node.name in ("integer_pow", "mul", "square"):
            yield from [(args[0], 0.0)] * (args[0].key == args[-1].key)


def _flips_at(formula: Formula, x: Polynomial, level: float, poles: list[Element]) -> bool:
    targets = [number(level + offset * (abs(level) or 1)) for offset in _OFFSETS]
    alike = [element for element, value in formula.generic.items() if value.key == x.key]
    ends = [formula.motion.intervals.of(var) for var, _ in alike]
    reached = [all(low < level for low, _ in ends), all(level < high for _, high in ends)]
    limits: dict[Hashable, list[Polynomial]] = defaultdict(list)
    for path in solutions(formula, x, targets):
        place = frozenset((atom, value.key) for atom, value in path[0].items())
        probes = [
            formula.where(point, dict.fromkeys(alike, target), Point.PROBE)
            for point, target in zip(path[1:], targets[1:], strict=True)
        ]
        if any(values[pole].size < 1e-5 for values in probes for pole in poles):
            pairs = compress((probes[:2], probes[2:]), reached)
            sides = ([values[formula.root] for values in pair] for pair in pairs)
            limits[place] += [near for near, far in sides if _is_close(near, far, 1e-3)]
            if formula.motion.kinks(pole[0] for pole in poles if pole in alike):  # It may rest.
                at = formula.where(path[0], dict.fromkeys(alike, targets[0]))[formula.root]
                limits[place] += [at] * (level == 0 and _is_settled(at))
    return any(not _is_close(x, found[0], 1e-2) for found in limits.values() for x in found[1:])


def _is_settled(x: Polynomial) -> bool:
    """Whether a value is finite, and holds no open choice of which one case may not be."""
    return x.is_finite and all(atom.name != "select" for term in x.terms for atom, _ in term)


def _is_close(a: Polynomial, b: Polynomial, tolerance: float) -> bool:
    known = all(x.is_finite and x.is_precise for x in (a, b))
    return known and (a - b).size <= tolerance * max(a.size, b.size, 1e-2)
