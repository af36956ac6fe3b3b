"""The ways through each kind of node."""

import operator
from dataclasses import replace

import jax.numpy as jnp

from adev_jax.analysis.catalogue import ELEMENTWISE
from adev_jax.analysis.constants import fill
from adev_jax.analysis.places import Place, known_integer
from adev_jax.analysis.spreading import STEPS
from adev_jax.analysis.thresholds import arithmetic, loops, monotone, reasons, sums
from adev_jax.analysis.thresholds.pairs import Pair
from adev_jax.analysis.thresholds.search import Search, dead
from adev_jax.analysis.thresholds.sources import original
from adev_jax.analysis.thresholds.ways import (
    FLAT,
    MINUS_ONE,
    Affine,
    Condition,
    Dead,
    Formula,
    Monotone,
    Way,
    formula,
    number,
)
from adev_jax.core.graph import Cond, Draw, Loop, Node, Op

_LOGADDEXP = "jax._src.lax.other.logaddexp", "jax._src.nn.functions.softplus"
_UNARY = {"abs", "convert_element_type", "integer_pow", "neg", "square", *monotone.INVERTIBLE}
_MANY = {
    "reduce_sum": sums.total, "dot_general": sums.total, "cumsum": sums.running,
    "cumprod": sums.running, "reduce_max": sums.extreme, "reduce_min": sums.extreme,
    "cummax": sums.extreme, "cummin": sums.extreme, "sort": sums.ranked, "top_k": sums.ranked,
}  # fmt: skip


def rule(search: Search, node: Node, at: Place) -> list[Way]:
    """The ways of a place, from those of the inputs of its node."""
    if not jnp.issubdtype(at.var.dtype, jnp.floating) or jnp.finfo(at.var.dtype).bits < 32:
        return dead(at, reasons.coarse(at.var))
    return loops.next_value(search, at, lambda: _through(search, node, at))


def _through(search: Search, node: Node, at: Place) -> list[Way]:
    if (copies := search.copied(at)) is not None:
        return copies
    match node:
        case Cond():
            return loops.branches(search, node, at)
        case Loop() if at.var in (*node.outs[: node.carries], *node.body.ins[: node.carries]):
            return loops.carry(search, node, at)
        case Loop():
            return dead(at, reasons.in_a_loop(node))
        case Draw():
            return dead(at, reasons.no_pivot([at.var], search.moves)._replace(kind=Dead.STUCK))
    assert isinstance(node, Op)
    if node.name in _MANY and all(var.size for var in node.ins):
        return _MANY[node.name](search, node, at)
    if node.name == "dynamic_slice":
        return _looked_up(search, node, at)
    if node.name in ELEMENTWISE or is_pointwise(node):
        return _pointwise(search, node, at)
    return dead(at, reasons.not_invertible(node))


def is_pointwise(node: Op) -> bool:
    """Whether an operation wraps a function whose steps are all elementwise."""
    steps = node.body.nodes if node.body and node.name == "custom_jvp_call" else [None]
    is_plain = lambda x: isinstance(x, Op) and (x.name in ELEMENTWISE or is_pointwise(x))
    return _is_a_normal_cdf(node) or all(map(is_plain, steps))


def _is_a_normal_cdf(node: Op) -> bool:
    """From JAX 0.12 on, `ndtr` is one call, whose steps work on bits."""
    calls = node.source.library_calls
    return node.name == "custom_jvp_call" and "jax._src.scipy.special.ndtr" in calls


def _pointwise(search: Search, node: Op, at: Place) -> list[Way]:
    name, ins = node.name, [at.at(var) for var in node.ins]
    if node.body and len(ins) == 2 and not set(_LOGADDEXP).isdisjoint(node.source.library_calls):
        step = lambda other: Monotone(at, jnp.logaddexp, monotone.log_subtract_exp, (other,))
        return Pair(search, at, ins, [lambda way, x: search.through([way], step(x))] * 2).ways()
    if _is_a_normal_cdf(node):
        return [way.then(Monotone(at, *monotone.NORMAL_CDF)) for way in search.ways(ins[0])]
    if node.body:
        return search.ways(at.at(node.body.outs[node.outs.index(at.var)]))
    if name == "sub" and (odds := monotone.logit_input(node)):
        return [way.then(Monotone(at, *monotone.LOGIT)) for way in search.ways(at.at(odds))]
    if name == "sub" and (capped := _less_a_cap(search, at, ins[0], ins[1])):
        return capped
    if name in ("add", "add_any", "sub"):
        return arithmetic.added(search, at, ins[0], ins[1], sign=-1 if name == "sub" else 1)
    if name in ("mul", "div"):
        return (arithmetic.multiplied if name == "mul" else arithmetic.divided)(search, at, *ins)
    if name in ("clamp", "max", "min", "select_n"):
        return search.cases(*_cases(node, at, ins))
    if name in STEPS:
        return dead(at, reasons.stepped(node))
    if name == "pow":
        return _power(search, node, at, *ins)
    if name not in _UNARY:
        return dead(at, reasons.not_invertible(node))
    return [x for way in search.ways(ins[0]) for x in _unary(search, node, at, way)]


def _unary(search: Search, node: Op, at: Place, way: Way) -> list[Way]:
    match node.name:
        case "abs" if way.dead:
            return [way.then(Monotone(at, jnp.abs, jnp.abs))]
        case "abs":
            return arithmetic.halves(at, way)
        case "integer_pow" | "square":
            return arithmetic.powered(search, at, way, node.ins[0], node.params.get("y", 2))
        case "convert_element_type":
            return [way if node.ins[0].dtype == at.var.dtype else way.then(Affine(at))]
        case "neg":
            return [way.then(Affine(at, MINUS_ONE))]
    least = 0.0 if node.name == "sqrt" else -jnp.inf
    return [way.then(Monotone(at, *monotone.INVERTIBLE[node.name], least=least))]


def _power(search: Search, node: Op, at: Place, base: Place, exponent: Place) -> list[Way]:
    if (n := fill(exponent.var)) and n.is_integer():
        ways = search.ways(base)
        return [x for way in ways for x in arithmetic.powered(search, at, way, base.var, int(n))]

    def by_base(way: Way, n: Formula) -> list[Way]:
        if not way.dead and fill(exponent.var) is None and search.intervals.of(base.var)[0] < 0:
            return [replace(way, dead=reasons.not_invertible(node))]
        return search.through([way], Monotone(at, monotone.power, monotone.root, (n,), least=0.0))

    def by_exponent(way: Way, b: Formula) -> list[Way]:
        ways = arithmetic.scaled(search, at, way, formula(jnp.log, b))
        return [x.then(Monotone(at, *monotone.INVERTIBLE["exp"])) for x in ways]

    return Pair(search, at, [base, exponent], [by_base, by_exponent]).ways()


def _cases(node: Op, at: Place, ins: list[Place]) -> list[tuple[Place, Condition]]:
    if node.name != "select_n":  # The result is one of the inputs, and that is when it counts.
        return [(x, Condition(formula(operator.eq, x, at))) for x in ins]
    known = known_integer(ins[0])
    return [
        (
            x if known is None else x.only(known == i),
            Condition(formula(operator.eq, ins[0], number(i))),
        )
        for i, x in enumerate(ins[1:])
    ]


def _less_a_cap(search: Search, at: Place, whole: Place, part: Place) -> list[Way]:
    """The ways of `y - minimum(y, d)`, which is zero or else `y - d`."""
    if not isinstance(node := part.var.node, Op) or node.name not in ("max", "min"):
        return []
    cases = _cases(node, part, [part.at(var) for var in node.ins])
    cancels = [bool(original(case).same(original(whole)).all()) for case, _ in cases]
    zero, found = Way(at.at(arithmetic.NOTHING), dead=FLAT), []
    for (case, when), cancel in zip(cases, cancels, strict=True) if any(cancels) else ():
        ways = [zero] if cancel else arithmetic.added(search, at, whole, case, -1)
        found += [way.given(when) for way in ways]
    return found


def _looked_up(search: Search, node: Op, at: Place) -> list[Way]:
    """A slice at a position that is not known, as a choice among all positions."""
    place, index, conditions = at, list(at.index), []
    for axis, start in enumerate(node.ins[1:]):
        if room := node.ins[0].shape[axis] - at.var.shape[axis]:
            place, position = place.widened(room + 1)
            index[axis] = index[axis] + position
            is_here = lambda x, position=position, room=room: jnp.clip(x, 0, room) == position
            conditions.append(Condition(formula(is_here, at.at(start))))
    return [way.given(*conditions) for way in search.ways(place.at(node.ins[0], index))]
