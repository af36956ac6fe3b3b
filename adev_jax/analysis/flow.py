"""The forward traversal that the data-flow analyses share."""

from collections.abc import Iterable
from functools import reduce
from typing import Generic, TypeVar

from adev_jax.core.graph import Block, Cond, Cost, Draw, Loop, Op, Scan, Var, While, predicates

Fact = TypeVar("Fact")


class Flow(Generic[Fact]):
    """Gives each variable a fact. A subclass says how facts pass through each kind of node."""

    nothing: Fact

    def __init__(self) -> None:
        self.facts: dict[Var, Fact] = {}

    def __getitem__(self, var: Var) -> Fact:
        return self.facts.get(var, self.nothing)

    def join(self, a: Fact, b: Fact) -> Fact:
        """A fact that covers both."""
        raise NotImplementedError

    def op(self, node: Op) -> list[Fact]:
        """The facts of the outputs of a primitive."""
        raise NotImplementedError

    def draw(self, node: Draw) -> Fact:
        """The fact of each output of a draw."""
        raise NotImplementedError

    def decided_by(self, predicate: Var) -> Fact:
        """What a value inherits from a predicate that chooses it."""
        return self[predicate]

    def chosen(self, var: Var, fact: Fact) -> Fact:
        """The fact of an output of a `cond`, given the join over its branches and predicate."""
        return fact

    def sliced(self, loop: Scan, fact: Fact) -> Fact:
        """From an array to the slice that one step reads."""
        return fact

    def stacked(self, loop: Scan, fact: Fact) -> Fact:
        """From what one step writes to the array of all steps."""
        return fact

    def initial(self, loop: Loop, fact: Fact) -> Fact:
        """From outside a loop to the start of its first step."""
        return fact

    def carried(self, loop: Loop, fact: Fact) -> Fact:
        """From the end of one step to the start of the next."""
        return fact

    def final(self, loop: Loop, fact: Fact) -> Fact:
        """From the carry inside a loop to its last value."""
        return fact

    def join_all(self, facts: Iterable[Fact]) -> Fact:
        """A fact that covers all."""
        return reduce(self.join, facts, self.nothing)

    def run(self, block: Block) -> list[Fact]:
        """Visit a block whose inputs have their facts, and return those of its outputs."""
        for node in block.nodes:
            match node:
                case Op():
                    outs = self.op(node)
                case Draw():
                    outs = [self.draw(node)] * len(node.outs)
                case Cost():
                    guards = map(self.decided_by, predicates(node))
                    outs = [self.join_all([self[node.ins[0]], *guards])]
                case Cond():
                    outs = self._cond(node)
                case Loop():
                    outs = self._loop(node)
            self.facts.update(zip(node.outs, outs, strict=True))
        return [self[var] for var in block.outs]

    def _cond(self, node: Cond) -> list[Fact]:
        guard = self.decided_by(node.ins[0])
        rows = zip(node.outs, *map(self.run, node.branches), strict=True)
        return [self.chosen(var, self.join_all([guard, *facts])) for var, *facts in rows]

    def _loop(self, node: Loop) -> list[Fact]:
        n, body = node.carries, node.body
        if isinstance(node, Scan):
            for outer, inner in zip(node.ins[n:], body.ins[n:], strict=True):
                self.facts[inner] = self.sliced(node, self[outer])
        # A nested loop starts from what it found last time, so nesting costs no more than a sum.
        starts = zip(node.ins[:n], body.ins[:n], strict=True)
        carry = [self.join(self.initial(node, self[outer]), self[inner]) for outer, inner in starts]
        before = None
        while carry != before:
            self.facts.update(zip(body.ins[:n], carry, strict=True))
            outs, before = self.run(body), carry
            carry = [self.join(a, self.carried(node, b)) for a, b in zip(carry, outs, strict=False)]
        finals = [self.final(node, fact) for fact in carry]
        if isinstance(node, While):
            return [self.join(fact, self.decided_by(body.ins[-1])) for fact in finals]
        assert isinstance(node, Scan)
        return finals + [self.stacked(node, fact) for fact in outs[n:]]
