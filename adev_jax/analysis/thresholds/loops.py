"""The ways through carries and branches."""

import operator
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from adev_jax.analysis.places import Place, first_step
from adev_jax.analysis.thresholds import reasons
from adev_jax.analysis.thresholds.search import Search, dead
from adev_jax.analysis.thresholds.sources import can_enter
from adev_jax.analysis.thresholds.ways import Condition, Dead, End, Way, formula, number
from adev_jax.core.graph import Cond, Loop, Scan

_PENDING = End(Dead.REPEAT)


def taken(node: Cond, i: int, at: Place) -> Condition:
    """That a `cond` takes one of its branches."""
    return Condition(formula(operator.eq, at.at(node.ins[0]), number(i)), node)


def branches(search: Search, node: Cond, at: Place) -> list[Way]:
    """The ways of an output of a `cond`."""
    outs = (branch.outs[node.outs.index(at.var)] for branch in node.branches)
    return search.cases(*((at.at(var), taken(node, i, at)) for i, var in enumerate(outs)))


def carry(search: Search, loop: Loop, at: Place) -> list[Way]:
    """The ways of a carry, at the start of a step or after the last."""
    if at.var in loop.outs:
        return _final(search, loop, at)
    i = loop.body.ins.index(at.var)
    if not isinstance(loop, Scan) or loop not in at.steps:
        return dead(at, _PENDING if (loop, i) in search.open else reasons.in_a_loop(loop))
    first = at.steps[loop] == first_step(loop)
    start = [_as_start(way) for way in search.ways(at.only(first).at(loop.ins[i]))]
    later = at.only(~first).in_step(loop, at.steps[loop] + (1 if loop.reverse else -1))
    if (loop, i) in search.open:
        return start + dead(later, _PENDING) * bool(later.where.any())
    return start + search.ways(later.at(loop.body.outs[i]))


def _as_start(way: Way) -> Way:
    if way.dead and way.is_(Dead.FLAT, Dead.MASKED):
        return replace(way, dead=way.dead._replace(kind=Dead.START))
    return way


def next_value(search: Search, at: Place, find: Callable[[], list[Way]]) -> list[Way]:
    """`find()`, for a place that may be what a step leaves in a carry.

    A way that comes back to that carry unchanged repeats the step before.
    """
    loops = (x for x in at.var.within[-1:] if isinstance(x, Loop))
    carries = [(x, i) for x in loops for i in range(x.carries) if x.body.outs[i] is at.var]
    search.open += carries
    ways = find()
    del search.open[len(search.open) - len(carries) :]
    starts = {loop.body.ins[i]: loop for loop, i in carries}
    return [
        _repeat(way, at, starts[way.origin.var])
        if way.dead is _PENDING and way.origin.var in starts
        else way
        for way in ways
    ]


def _repeat(way: Way, at: Place, loop: Loop) -> Way:
    moved = any(not np.array_equal(a, b) for a, b in zip(way.origin.index, at.index, strict=True))
    repeat = End(Dead.REPEAT, node=loop, conditions=len(way.conditions))
    return replace(way, dead=reasons.older(loop) if way.steps or moved else repeat)


def _final(search: Search, loop: Loop, at: Place) -> list[Way]:
    """A carry that can pass through a step unchanged may have been left by any step."""
    if not isinstance(loop, Scan) or not can_enter(loop):
        return dead(at, reasons.in_a_loop(loop))
    var = loop.body.outs[loop.outs.index(at.var)]
    repeats = lambda way: way.is_(Dead.REPEAT) and way.dead.node is loop
    ways = search.ways(at.in_step(loop, loop.length - 1 - first_step(loop)).at(var))
    if not any(map(repeats, ways)):
        return ways
    wide, steps = at.widened(loop.length)
    return [way for way in search.ways(wide.in_step(loop, steps).at(var)) if not repeats(way)]
