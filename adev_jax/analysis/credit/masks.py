"""Finds the flags under which a draw cannot matter, as `susceptible & infected` has one.

Invariant: a mask is made before its draw, so it is independent of it. Where the mask is closed, no
value of that element of the draw changes the result or a cost, in this step or in a later one. So
its score there has a mean of zero, at every order, and can be dropped.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache
from typing import NamedTuple

from adev_jax.analysis.credit.flags import Flags, root_of
from adev_jax.analysis.credit.reach import Reach, Reaches
from adev_jax.analysis.credit.ties import NOW
from adev_jax.core.graph import (
    Block,
    Cost,
    Draw,
    Op,
    Scan,
    Var,
    in_while,
    parents,
    predicates,
    reachable,
    steps_around,
)

_NEAR, _TRIED = 256, 8
"""How many variables after a draw are searched for masks, and how many of those are tried."""


class Mask(NamedTuple):
    """A flag that lines up with the leading axes of a draw, and the value at which it is closed."""

    var: Var
    closed: bool


class Masks:
    """The masks of the draws that `reaches` tracks."""

    def __init__(self, block: Block, reaches: Reaches) -> None:
        self._reaches, self._ends = reaches, {block.outs[0], *block.costs}
        self._blocks = {node: inner for inner in block.nested() for node in inner.nodes}
        self._children: Mapping[Var, list[Var]] = defaultdict(list)
        for var in (x for inner in block.nested() for x in inner.local):
            tests = predicates(var.node) if isinstance(var.node, Cost) else []
            for parent in [*parents(var), *tests]:
                self._children[parent].append(var)

    def of(self, draw: Draw) -> list[Mask]:
        """The masks of one draw."""
        near = itertools.islice(self._after(draw), 0 if in_while(draw) else _NEAR)
        found = dict.fromkeys(mask for var in near for mask in _candidates(var))
        fitting = itertools.islice((x for x in found if _fits(x.var, draw)), _TRIED)
        # Within its own step, the ties of a draw are not blurred by those of its earlier steps.
        own = cache(lambda: Reaches(self._blocks[draw], self._reaches.sites, [draw]))
        return [x for x in fitting if self._hides(x, draw, own())]

    def _after(self, draw: Draw) -> Iterator[Var]:
        found, seen = list(draw.outs), set(draw.outs)
        for var in found:
            yield var
            new = [x for x in self._children[var] if x not in seen and x.within == draw.within]
            seen.update(new)
            found += new

    def _hides(self, mask: Mask, draw: Draw, own: Reaches) -> bool:
        scan = draw.within[-1] if draw.within and isinstance(draw.within[-1], Scan) else None
        now = Flags({mask.var: mask.closed}, mask.var.shape)
        phases = [now, now.lasting(scan) if scan else now, Flags({}, ())]
        stack, seen = [(var, 0) for var in draw.outs], set()
        while stack:
            var, phase = stack.pop()
            if var in self._ends:
                return False
            reach = (self._reaches if phase else own)[var]
            for child in self._children[var]:
                if child.within[: len(draw.within)] != draw.within:
                    later = 2  # Outside the loop nothing is known, even when it is entered again.
                else:
                    later = max(phase, int(scan is not None and child in scan.body.ins))
                is_stopped = phases[later].stops(var, child) and _lines_up(reach, draw, var, mask)
                if not is_stopped and (child, later) not in seen:
                    seen.add((child, later))
                    stack.append((child, later))
        return True


def _lines_up(reach: Reach, draw: Draw, var: Var, mask: Mask) -> bool:
    """Whether each lane of a variable reads only that lane of the draw."""
    steps, ties = len(steps_around(draw)), reach.get(draw, ())
    tied = {(x.source - steps, x.axis, x.size) for x in ties if x.lags == NOW}
    axes = enumerate(mask.var.shape)
    return all(n == 1 or ((i, i, n) in tied and var.shape[i] == n) for i, n in axes)


def _candidates(var: Var) -> Iterator[Mask]:
    """The flags that could close the operation that makes a variable."""
    if isinstance(node := var.node, Op) and node.name in ("and", "mul", "or", "select_n"):
        for given in node.ins[:1] if node.name == "select_n" else node.ins:
            if root := root_of(given):
                yield from (Mask(root, False), Mask(root, True))


def _fits(flag: Var, draw: Draw) -> bool:
    """Whether a flag lines up with a draw, and reads no draw from that one on."""
    if (
        not flag.node
        or flag.within != draw.within
        or flag.shape != draw.site.shape[: len(flag.shape)]
    ):
        return False
    is_input = lambda x: x.node in draw.within or x.within[: len(draw.within)] != draw.within
    behind = reachable([flag], lambda x: [] if is_input(x) else parents(x))
    return not any(isinstance(x.node, Draw) and x.node.id >= draw.id for x in behind)
