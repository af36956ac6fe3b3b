"""Copies a graph, with changes."""

from collections.abc import Sequence

from adev_jax.core.graph import (
    Block,
    Cond,
    Const,
    Cost,
    Draw,
    Loop,
    Node,
    Op,
    Scan,
    Var,
    every_node,
)
from adev_jax.core.load import Cursor, load_op
from adev_jax.core.source import Source

Bundle = list[Var]
"""What one variable becomes: its copy, then anything that travels with it."""


class Rewriter:
    """Copies node by node. A subclass says what operations and draws become."""

    def __init__(self) -> None:
        self.bundles: dict[Var, Bundle] = {}
        self.draws: dict[Draw, Draw] = {}
        """The copy of each draw."""
        self.carried: dict[Loop, list[Var]] = {}
        """The `riders` of each loop: inside it those of the step, and after it the last ones."""

    def __getitem__(self, var: Var) -> Var:
        return var if isinstance(var, Const) else self.bundles[var][0]

    def copies(self, variables: Sequence[Var]) -> list[Var]:
        """The copy of each variable."""
        return [self[var] for var in variables]

    def width(self, var: Var) -> int:
        """How long the bundle is of an input or output of a block."""
        return 1

    def bundle(self, at: Cursor, var: Var, width: int) -> Bundle:
        """The bundle of a variable, at this length."""
        return [self[var]]

    def riders(self, at: Cursor, loop: Loop, carry: Sequence[Var]) -> list[Var]:
        """More carries for a loop, as functions of a value of its own."""
        return []

    def op(self, at: Cursor, node: Op) -> list[Bundle]:
        """What the outputs of a primitive become."""
        return [[var] for var in load_op(at, node.eqn, self.copies(node.ins))]

    def draw(self, at: Cursor, node: Draw) -> list[Bundle]:
        """What the outputs of a draw become."""
        ins = self.copies(node.ins)
        self.draws[node] = at.add(Draw, ins, node.outs, site=node.site, live=node.live and ins[-1])
        return [[var] for var in self.draws[node].outs]

    def cost(self, at: Cursor, node: Cost) -> list[Bundle]:
        """What the output of a cost becomes."""
        parts = self.bundle(at, node.ins[0], self.width(node.ins[0]))
        return [[at.add(Cost, [x], [x], credit=node.credit).outs[0] for x in parts]]

    def rewritten(self, block: Block) -> Block:
        """The new graph. Its inputs and outputs are the bundles of the old ones, in a row."""
        new = Block([Var(x.shape, x.dtype) for x in self._repeated(block.ins)])
        self._bind(block.ins, new.ins)
        new.outs = self._body(Cursor(new, Source(None)), block, block.outs)
        return new

    def extend(self, at: Cursor, nodes: Sequence[Node]) -> None:
        """Append what these nodes become."""
        for node in nodes:
            here = at.like(node)
            match node:
                case Op():
                    self.bundles.update(zip(node.outs, self.op(here, node), strict=True))
                case Draw():
                    self.bundles.update(zip(node.outs, self.draw(here, node), strict=True))
                case Cost():
                    self.bundles.update(zip(node.outs, self.cost(here, node), strict=True))
                case Cond():
                    self.cond(here, node)
                case Loop():
                    self._loop(here, node)

    def cond(self, at: Cursor, node: Cond) -> None:
        """Append a `cond`."""
        new = at.add(Cond, self.copies(node.ins), self._repeated(node.outs))
        for branch in node.branches:
            new.branches.append(copy := Block())
            copy.outs = self._body(at.enter(new, copy), branch, node.outs)
        self._bind(node.outs, new.outs)

    def _loop(self, at: Cursor, node: Loop) -> None:
        n, body = node.carries, node.body
        outs = [*body.ins[:n], *node.outs[n:]]
        names = ("length", "reverse", "unroll") if isinstance(node, Scan) else ()
        options = {name: getattr(node, name) for name in names}
        more, ins = self.riders(at, node, node.ins[:n]), self._gathered(at, node.ins, body.ins)
        k, types = len(more), more + self._repeated(outs)
        new = at.add(
            type(node), more + ins, types, carries=k + len(self._repeated(outs[:n])), **options
        )
        inside = at.enter(new, new.body, more + self._repeated(body.ins))
        self._bind(body.ins, new.body.ins[k:])
        self.carried[node] = new.body.ins[:k]
        last = self._body(inside, body, outs)
        new.body.outs = self.riders(inside, node, body.outs[:n]) + last
        self._bind(node.outs, new.outs[k:], outs)
        self.carried[node] = new.outs[:k]

    def _body(self, at: Cursor, block: Block, like: Sequence[Var]) -> list[Var]:
        self.extend(at, block.nodes)
        return self._gathered(at, block.outs, like)

    def _gathered(self, at: Cursor, variables: Sequence[Var], like: Sequence[Var]) -> list[Var]:
        pairs = zip(variables, like, strict=True)
        return [x for var, other in pairs for x in self.bundle(at, var, self.width(other))]

    def _repeated(self, variables: Sequence[Var]) -> list[Var]:
        return [var for var in variables for _ in range(self.width(var))]

    def _bind(self, old: Sequence[Var], new: Sequence[Var], like: Sequence[Var] = ()) -> None:
        rest = iter(new)
        for var, other in zip(old, like or old, strict=True):
            self.bundles[var] = [next(rest) for _ in range(self.width(other))]


def prune(block: Block, needed: set[Var] | None = None) -> None:
    """Drop the nodes of a new graph that lead to no output and have no effect."""
    kept, needed = [], set(block.outs) if needed is None else needed
    for node in reversed(block.nodes):
        if not needed.isdisjoint(node.outs) or any(map(_has_an_effect, every_node([node]))):
            kept.append(node)
            needed.update(node.ins)
            for inner in node.blocks:
                needed.update(inner.outs)
                prune(inner, needed)
    block.nodes = kept[::-1]


def _has_an_effect(node: Node) -> bool:
    return isinstance(node, Cost | Draw) or (isinstance(node, Op) and bool(node.eqn.effects))
