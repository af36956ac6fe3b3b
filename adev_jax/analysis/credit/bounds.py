"""Finds the bounds of a program: each `logsumexp` in which independent particles meet.

Invariant: a draw has particles along an axis only if its ties pin that whole axis, in the log
weights and in their factors. No other particle then depends on the elements that one is tied to,
directly or through later draws. That alone makes a baseline sound. A function that is mistaken
for a `logsumexp` would only get a poor one.
"""

import math
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from adev_jax.analysis.constants import fill, is_widening
from adev_jax.analysis.credit.reach import Reach, Reaches, over_all_steps
from adev_jax.analysis.credit.ties import NOW, Ties
from adev_jax.core.graph import Block, Draw, Op, Scan, Var, parents, reachable, steps_around

_RESHAPES = "broadcast_in_dim", "convert_element_type", "reshape", "squeeze"


class LogSum(NamedTuple):
    """`log(scale * (exp(log_weights) * product(factors)).sum(axes))`."""

    log_weights: Var
    factors: list[Var]
    scale: float
    axes: tuple[int, ...]


class Bound(NamedTuple):
    """A `LogSum` over particles. The axes and the ties are of its stack over all steps."""

    form: LogSum
    particles: dict[tuple[int, ...], Reach]
    """The draws that have particles, by the axes along which they do."""
    inputs: list[Var]
    """What a run must record."""
    hidden: list[Op]
    """The steps from there to the parts of the form. A `custom_jvp` hides them from the run."""


def bounds(block: Block, reaches: Reaches, draws: Collection[Draw]) -> dict[Var, Bound]:
    """The variables that are bounds over particles of any of these draws."""
    ops = (node for node in block.walk() if isinstance(node, Op) and node.outs)
    always = (x.outs[0] for x in ops if all(isinstance(outer, Scan) for outer in x.within))
    found = {var: _bound(var, reaches, draws) for var in always if reaches[var]}
    return {var: bound for var, bound in found.items() if bound}


def _bound(var: Var, reaches: Reaches, draws: Collection[Draw]) -> Bound | None:
    body = call.body if (call := _op(var, "custom_jvp_call")) else None
    if not (form := _log_sum(body.outs[0] if body else var)):
        return None
    parts, steps = [form.log_weights, *form.factors], steps_around(var)
    shape, axes = steps + form.log_weights.shape, sorted(len(steps) + x for x in form.axes)
    particles: dict[tuple[int, ...], dict[Draw, Ties]] = defaultdict(dict)
    for draw, ties in over_all_steps(reaches.join_all(reaches[x] for x in parts), var).items():
        own = tuple(axis for axis in axes if _pinned(ties, axis) == shape[axis] > 1)
        if own and draw in draws:
            particles[own][draw] = frozenset(x for x in ties if x.axis in own or x.axis not in axes)
    is_hidden = lambda x: body is not None and x.id in body.ids
    needed = reachable(parts, lambda x: parents(x) if is_hidden(x) else [])
    nodes = {x.node for x in needed if is_hidden(x)}
    hidden = sorted((x for x in nodes if isinstance(x, Op)), key=lambda node: node.id)
    if not particles or len(hidden) < len(nodes):
        return None
    return Bound(form, dict(particles), [x for x in needed if not is_hidden(x)], hidden)


def _pinned(ties: Ties, axis: int) -> int:
    """Into how many parts the ties cut an axis, no two of which share an element of the draw."""
    return math.prod(tie.size for tie in ties if tie.axis == axis and tie.lags == NOW)


def _log_sum(var: Var) -> LogSum | None:
    """The form of `var`, as JAX writes it or as people do: with a shift that cancels, or none."""
    if (guard := _op(var, "select_n")) and math.isnan(fill(guard.ins[-1]) or 0):
        var = guard.ins[1]  # With `b=`, a negative sum gives NaN.
    if not (add := _op(var, "add")):
        return _unshifted(var)
    for log, shift in add.ins, add.ins[::-1]:
        form = _unshifted(log) if log.size == var.size else None
        sub = _op(form.log_weights, "sub") if form else None
        if form and sub and _source(sub.ins[1]) is _source(shift):
            fits = sub.ins[0].shape == form.log_weights.shape
            return form._replace(log_weights=sub.ins[0]) if fits else None
    return None


def _unshifted(var: Var) -> LogSum | None:
    if not (log := _op(var, "log")):
        return None
    total, scale = log.ins[0], 1.0
    while node := _op(total, "abs", "div", *_RESHAPES):
        divisor = fill(node.ins[1]) if node.name == "div" else 1.0
        if not divisor or node.ins[0].size != total.size:
            return None
        total, scale = node.ins[0], scale / abs(divisor)
    if not (node := _op(total, "reduce_sum")) or not (found := _exponential(node.ins[0])):
        return None
    log_weights, *factors = found
    fits = log_weights.shape == node.ins[0].shape and log_weights.dtype.kind != "c"
    return LogSum(log_weights, factors, scale, node.params["axes"]) if fits else None


def _exponential(var: Var, depth: int = 2) -> list[Var]:
    """`[x, *factors]`, if `var` is `exp(x)` times at most `depth` factors or masks."""
    if node := _op(var, "exp"):
        return node.ins
    if (node := _op(var, "convert_element_type")) and is_widening(node):
        return _exponential(node.ins[0], depth)
    pairs = []
    if node := _op(var, "mul"):
        pairs = [node.ins, node.ins[::-1]]
    elif (node := _op(var, "select_n")) and len(node.ins) == 3 and fill(node.ins[1]) == 0:
        pairs = [[node.ins[2], node.ins[0]]]
    for rest, factor in pairs if depth else ():
        if found := _exponential(rest, depth - 1):
            return [*found, factor]
    return []


def _source(var: Var) -> Var:
    while node := _op(var, "transpose", *_RESHAPES):
        var = node.ins[0]
    return var


def _op(var: Var, *names: str) -> Op | None:
    return var.node if isinstance(var.node, Op) and var.node.name in names else None
