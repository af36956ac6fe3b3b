"""Moves a threshold to where its root can be found.

One in a `cond` that its own pivot decides is lifted out, so that it is always computed. One that
reads the carry of a `while_loop` is computed at the end of each step, beside the draws of that
step, and its result is carried instead. Invariant: the program computes what it did.
"""

from collections.abc import Callable, Sequence
from itertools import takewhile

from adev_jax.analysis.catalogue import ELEMENTWISE
from adev_jax.analysis.thresholds.slices import Slice, unguarded
from adev_jax.core.graph import Cond, Loop, Node, Op, Var, in_while, parents
from adev_jax.core.load import Cursor
from adev_jax.core.rewrite import Bundle, Rewriter


class Mover(Rewriter):
    """Collects the moves that can be made, and makes them."""

    def __init__(self) -> None:
        super().__init__()
        self.lifts: dict[Op, tuple[Node, Slice]] = {}
        """Each operation that is lifted, with the node before which it goes."""
        self.rides: dict[Op, tuple[Loop, Slice]] = {}
        self._lifted: dict[Op, list[Var]] = {}

    def lift(self, node: Op) -> bool:
        """Plan to compute an operation as if no `cond` were around it, or before it."""
        conds = list(takewhile(lambda x: isinstance(x, Cond), reversed(node.within)))
        target, depth = conds[-1] if conds else node, len(node.within) - len(conds)
        part = Slice(node.outs, lambda var: len(var.within) < depth)
        changes = conds or any(isinstance(x.node, Cond) or unguarded(x) for x in part.made)
        if changes and all(is_ready(var, target) for var in part.leaves):
            self.lifts[node] = target, part
        return node in self.lifts

    def ride(self, node: Op, loop: Loop) -> bool:
        """Plan to carry an operation that reads the carry of a loop, inside it or after it."""
        own = (loop.body.ins if loop in node.within else loop.outs)[: loop.carries]
        part = Slice(node.outs, lambda var: var in own or is_ready(var, loop))
        outer = [var for var in part.leaves if var not in own]
        possible = outer != part.leaves and all(is_ready(var, loop) for var in outer)
        if possible and in_while(loop.body.ins[0]) and _keeps_lanes(part, loop, own):
            self.rides[node] = loop, part
        return node in self.rides

    def _append(
        self, at: Cursor, part: Slice, read: Callable[[Var], Var] = lambda x: x
    ) -> list[Var]:
        return part.append(at, {var: self[read(var)] for var in part.leaves})

    def _lift_before(self, at: Cursor, target: Node) -> None:
        for node, (before, part) in self.lifts.items():
            if before is target:
                self._lifted[node] = self._append(at, part)

    def cond(self, at: Cursor, node: Cond) -> None:
        self._lift_before(at, node)
        super().cond(at, node)

    def riders(self, at: Cursor, loop: Loop, carry: Sequence[Var]) -> list[Var]:
        values = {
            x: y for own in (loop.body.ins, loop.outs) for x, y in zip(own, carry, strict=False)
        }
        parts = (part for other, part in self.rides.values() if other is loop)
        return [
            x for part in parts for x in self._append(at, part, lambda var: values.get(var, var))
        ]

    def op(self, at: Cursor, node: Op) -> list[Bundle]:
        self._lift_before(at, node)
        if node in self.rides:
            loop = self.rides[node][0]
            outs = [
                var for op, (other, _) in self.rides.items() if other is loop for var in op.outs
            ]
            return [[self.carried[loop][outs.index(var)]] for var in node.outs]
        return (
            [[var] for var in self._lifted[node]] if node in self._lifted else super().op(at, node)
        )


def is_ready(var: Var, node: Node) -> bool:
    """Whether a variable has its value when a node starts."""
    around = node.within[: len(var.within)] == var.within
    unfinished = var.node in (node, *node.within) and var in var.node.outs
    in_reach = all(
        var.id in b.ids
        for x in var.within
        if isinstance(x, Cond)
        for b in x.branches
        if node.id in b.ids
    )
    return around and in_reach and var.id < node.id and not unfinished


def _keeps_lanes(part: Slice, loop: Loop, carry: Sequence[Var]) -> bool:
    """Whether each lane of the result reads only that lane of the carry."""
    lanes, reads = getattr(loop, "lanes", ()), set(carry)
    for var in part.made if lanes else ():
        if not reads.isdisjoint(parents(var)):
            if not isinstance(var.node, Op) or var.node.name not in ELEMENTWISE:
                return False
            reads.add(var)
    return all(var.shape[: len(lanes)] == lanes for var in part.outs)
