"""The ways through `+`, `-`, `*`, `/` and powers."""

import operator
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from adev_jax.analysis.constants import constant, fill
from adev_jax.analysis.places import Place
from adev_jax.analysis.spreading import STEPS
from adev_jax.analysis.thresholds import monotone, reasons
from adev_jax.analysis.thresholds.pairs import Pair
from adev_jax.analysis.thresholds.search import Search
from adev_jax.analysis.thresholds.sources import original
from adev_jax.analysis.thresholds.ways import (
    FLAT,
    MINUS_ONE,
    ONE,
    ZERO,
    Affine,
    Condition,
    Dead,
    End,
    Formula,
    Monotone,
    Step,
    Way,
    formula,
    number,
)
from adev_jax.core.arrays import default_float, is_inexact
from adev_jax.core.graph import Const, Op, Var

NOTHING = Const((), default_float(), value=0.0)
_KEEPS_ZERO = {
    "broadcast_in_dim", "convert_element_type", "mul", "neg", "reshape", "sqrt", "squeeze",
}  # fmt: skip


def added(search: Search, at: Place, a: Place, b: Place, sign: int = 1) -> list[Way]:
    """The ways of `a + sign * b`."""

    def first(way: Way, other: Formula) -> list[Way]:
        if sign < 0 and _is_itself(way, b):
            return [_zero(way, FLAT)]
        shift = other if sign > 0 else formula(operator.neg, other)
        return [way] if other is ZERO else search.through([way], Affine(at, ONE, shift))

    def second(way: Way, other: Formula) -> list[Way]:
        if sign > 0:
            return first(way, other)
        if _is_itself(way, a):
            return [_zero(way, FLAT)]
        return search.through([way], Affine(at, MINUS_ONE, other))

    def merge(x: Way, y: Way) -> list[Way]:
        shared, own = _split(x, y)
        if not all(isinstance(step, Affine) for steps in own for step in steps):
            return []
        way = replace(x, steps=shared).given(*y.conditions)
        if sign < 0 and not any(own):
            return [_zero(way, FLAT)]
        scale, shift = (
            formula(lambda p, q: p + sign * q, *pair)
            for pair in zip(*map(_composed, own), strict=True)
        )
        return [z.then(Affine(at, ONE, shift)) for z in scaled(search, at, way, scale)]

    return Pair(search, at, [a, b], [first, second], merge, is_a_sum=True).ways()


def multiplied(search: Search, at: Place, a: Place, b: Place) -> list[Way]:
    """The ways of `a * b`."""

    def merge(x: Way, y: Way) -> list[Way]:
        return [] if any(_split(x, y)[1]) else powered(search, at, x.given(*y.conditions), a.var, 2)

    sides = [partial(scaled, search, at, like=x.var) for x in (b, a)]
    return Pair(search, at, [a, b], sides, merge).ways()


def divided(search: Search, at: Place, a: Place, b: Place) -> list[Way]:
    """The ways of `a / b`."""

    def numerator(way: Way, other: Formula) -> list[Way]:
        if not way.dead and search.factors.may_cross(b.var):
            return [replace(way, dead=reasons.pole(at.var.node))]
        return search.through([way], Affine(at, formula(lambda x: 1 / x, other)))

    def divisor(way: Way, other: Formula) -> list[Way]:
        halves = powered(search, at, way, b.var, -1)
        return [x for half in halves for x in scaled(search, at, half, other, a.var)]

    return Pair(search, at, [a, b], [numerator, divisor]).ways()


def scaled(
    search: Search, at: Place, way: Way, factor: Formula, like: Var | None = None
) -> list[Way]:
    """The ways of a product with a factor, which is the variable `like` if it is one."""
    if factor is ZERO or (like and fill(like) == 0):
        return [_zero(way, reasons.masked(at.var.node))]
    swept = (search.factors.is_swept(x.var) for x in factor.reads)
    crosses = search.factors.may_cross(like) if like else any(swept)
    [through] = search.through([way], Affine(at, factor, crosses=crosses))
    low, high = search.intervals.of(like) if like else (-1, 1)
    if through.dead or low > 0 or high < 0:
        return [through]
    if like and (known := constant(like)) is not None and [x.var for x in factor.reads] == [like]:
        zeros = np.asarray(known[factor.reads[0].index] == 0)
        parts = (
            through.given(where=~zeros),
            _zero(way, reasons.masked(at.var.node)).given(where=zeros),
        )
        return [x for x in parts if x.origin.where.any()]
    end = reasons.masked(at.var.node) if like and _is_a_mask(like) else reasons.ZERO_FACTOR
    zero, other = (Condition(formula(test, factor, ZERO)) for test in (operator.eq, operator.ne))
    return [through.given(other), _zero(way, end).given(zero)]


def powered(search: Search, at: Place, way: Way, base: Var, n: int) -> list[Way]:
    """The ways of a whole power, which is monotone on each side of zero."""
    low, high = search.intervals.of(base)
    if way.dead:
        return [way.then(Monotone(at, lambda u: u**n, lambda v: v))]
    if n == 0:
        return [_zero(way, FLAT).then(Affine(at, ONE, ONE))]
    if n < 0 and low <= 0 <= high and search.moves(base):
        return [replace(way, dead=reasons.pole(at.var.node))]
    functions = (
        (monotone.signed_power, monotone.signed_root) if n > 0 else (monotone.power, monotone.root)
    )
    step = Monotone(at, *functions, (number(float(n)),), least=-np.inf if n > 0 else 0.0)
    if n > 0 and n % 2:
        return [way.then(step)]
    above, below = (x.then(step) for x in halves(at, way))
    below = below.then(Affine(at, MINUS_ONE)) if n % 2 else below
    return [above] * (high > 0) + [below] * (low < 0)


def halves(at: Place, way: Way) -> list[Way]:
    """The two ways of an absolute value."""
    tests = (Condition(formula(test, way.value, ZERO)) for test in (operator.ge, operator.lt))
    return [way.given(next(tests)), way.then(Affine(at, MINUS_ONE)).given(next(tests))]


def _zero(way: Way, end: End) -> Way:
    return Way(way.origin.at(NOTHING), (), way.conditions, end)


def _is_itself(way: Way, other: Place) -> bool:
    """Whether a flat way is the very value that it is compared with, as in `min(x, c) >= c`."""
    if not way.is_(Dead.FLAT, Dead.START) or way.steps or way.origin.rank != other.rank:
        return False
    return bool((original(way.origin).same(original(other)) | ~way.origin.where).all())


def _split(x: Way, y: Way) -> tuple[tuple[Step, ...], list[tuple[Step, ...]]]:
    """The steps that two ways from one pivot share, and the rest of each."""
    n, where = 0, x.origin.where
    for a, b in zip(x.steps, y.steps, strict=False):
        alike = type(a) is type(b) and (not isinstance(a, Affine) or _signs(a) == _signs(b))
        if not alike or (where & ~a.at.same(b.at)).any():
            break
        n += 1
    return x.steps[:n], [x.steps[n:], y.steps[n:]]


def _signs(step: Step) -> list[bool]:
    return [x is MINUS_ONE for x in step.formulas]


def _composed(steps: Sequence[Step]) -> tuple[Formula, Formula]:
    """The scale and the shift of several affine steps in a row."""
    scale, shift = ONE, ZERO
    for step in steps:
        scale = formula(operator.mul, step.formulas[0], scale)
        shift = formula(lambda c, u, d: c * u + d, step.formulas[0], shift, step.formulas[1])
    return scale, shift


def _is_a_mask(var: Var, depth: int = 6) -> bool:
    """Whether a value is zero by design: a flag, a count, or something clipped at zero."""
    if not is_inexact(var):
        return var.node is not None and constant(var) is None
    if not depth or not isinstance(node := var.node, Op):
        return False
    if node.name in ("clamp", "max", "min", "select_n") and any(fill(x) == 0 for x in node.ins):
        return True
    behind = node.body.outs if node.body else node.ins if node.name in _KEEPS_ZERO else []
    return node.name in STEPS or any(_is_a_mask(x, depth - 1) for x in behind)
