"""Which variables carry a tangent, which have a density, and which draws spread them.

All err towards yes. The draws of inner programs are followed as if they were inlined.
"""

from collections.abc import Iterable, Mapping
from typing import TypeVar

import jax.numpy as jnp

from adev_jax.analysis.flow import Flow
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Block, Draw, Op, Var, reachable
from adev_jax.core.site import Site

STEPS = frozenset(["ceil", "floor", "round", "sign"])
"""Real-valued, but constant between their jumps."""
Fact = TypeVar("Fact")


class Nested(Flow[Fact]):
    """A flow that also goes through the program of each `expect`."""

    def __init__(self, sites: Mapping[Draw, Site]) -> None:
        super().__init__()
        self.sites = dict(sites)

    def plain_draw(self, node: Draw, site: Site, operands: Fact) -> Fact:
        """The fact of a draw that has no program, given the join over its operands."""
        raise NotImplementedError

    def draw(self, node: Draw) -> Fact:
        site = self.sites[node]
        operands = [self[node.ins[i]] for i in site.operands]
        if site.rule.program is None:
            return self.plain_draw(node, site, self.join_all(operands))
        block, sites = site.rule.program
        self.sites |= sites
        for var, fact in zip(block.ins, operands, strict=True):
            self.facts[var] = self.join(self[var], fact)
        self.run(block)
        return self.join_all(self[var] for var in block.credited)

    def decided_by(self, predicate: Var) -> Fact:
        return self.nothing


class _Marked(Nested[bool]):
    nothing = False

    def __init__(self, block: Block, sites: Mapping[Draw, Site], start: Iterable[Var] = ()) -> None:
        super().__init__(sites)
        self.facts.update(dict.fromkeys(start, True))
        self.run(block)

    def join(self, a: bool, b: bool) -> bool:
        return a or b


class Tangents(_Marked):
    """Whether each variable has a tangent, if those in `start` do."""

    def op(self, node: Op) -> list[bool]:
        stops = node.name in STEPS or node.name in ("adev_incidental", "stop_gradient")
        moves = not stops and any(self[var] for var in node.ins)
        return [moves and is_inexact(var) for var in node.outs]

    def plain_draw(self, node: Draw, site: Site, operands: bool) -> bool:
        rule = site.rule
        return operands and (rule.pathwise or (rule.undecided and not rule.discrete))


class Densities(_Marked):
    """Whether each variable is spread out by a continuous draw, or by the bits of a key."""

    def op(self, node: Op) -> list[bool]:
        if node.name == "adev_opaque" and node.params["random"]:
            return [True] * len(node.outs)
        spread = node.name not in STEPS and any(self[var] for var in node.ins)
        if node.name in ("random_fold_in", "random_seed", "random_wrap") and not spread:
            spread = any(isinstance(var.node, Draw) for var in reachable(node.ins))
        return [spread and _is_fine(var) for var in node.outs]

    def plain_draw(self, node: Draw, site: Site, operands: bool) -> bool:
        return not site.rule.discrete and any(map(_is_fine, node.outs))


def _is_fine(var: Var) -> bool:
    return var.dtype != bool and not jnp.issubdtype(var.dtype, jnp.signedinteger)


class RealDraws(Nested[frozenset[Draw]]):
    """The draws from which real numbers flow into each variable."""

    nothing: frozenset[Draw] = frozenset()

    def __init__(self, block: Block, sites: Mapping[Draw, Site]) -> None:
        super().__init__(sites)
        self.run(block)

    def join(self, a: frozenset[Draw], b: frozenset[Draw]) -> frozenset[Draw]:
        return a | b if a and b else a or b

    def op(self, node: Op) -> list[frozenset[Draw]]:
        draws = self.join_all(self[var] for var in node.ins)
        return [draws if is_inexact(var) else self.nothing for var in node.outs]

    def draw(self, node: Draw) -> frozenset[Draw]:
        return frozenset([node] * any(map(is_inexact, node.outs)))
