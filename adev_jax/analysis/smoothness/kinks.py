"""The jumps of a derivative, which bias the next one.

A kink that no continuous draw reaches is met at a few parameters only, and does not count.
"""

from collections.abc import Collection, Mapping, Sequence

from adev_jax.analysis.smoothness.derivative import Derivative
from adev_jax.analysis.smoothness.jumps import Smoothness
from adev_jax.analysis.spreading import Densities
from adev_jax.core.graph import Block, Draw, Node, Op, Var
from adev_jax.core.rule import Cause
from adev_jax.core.site import Site


class Kinks:
    """What biases the last of several derivatives, each given by the inputs that it is taken in."""

    def __init__(
        self, block: Block, sites: Mapping[Draw, Site], orders: Sequence[Collection[Var]]
    ) -> None:
        origins: list[Var | Draw] = [*block.ins, *block.draws]
        self._copies = {x: x for x in origins}
        self._origins: Mapping[Node, Op] = {}
        for moving in orders[:-1]:
            new = Derivative(block, sites, self._inputs(moving))
            self._copies = {
                old: new[x] if isinstance(x, Var) else new.draws[x]
                for old, x in self._copies.items()
                if isinstance(x, Var) or x in new.draws
            }
            block, sites = new.block, new.sites
            self._origins = new.origins if len(orders) == 2 else {}
        self._smoothness = Smoothness(block, sites, self._inputs(orders[-1]))
        spread = Densities(block, sites)
        self._jumps = [
            jump
            for jump in self._smoothness.jumps(block.credited)
            if isinstance(jump.node, Op) and any(spread[var] for var in jump.node.ins)
        ]

    def _inputs(self, originals: Collection[Var]) -> list[Var]:
        return [x for old in originals if isinstance(x := self._copies[old], Var)]

    @property
    def operations(self) -> list[Op]:
        """For a second derivative, the operations of the program that have the kinks."""
        found = (self._origins.get(jump.node) for jump in self._jumps)
        return list(dict.fromkeys(filter(None, found)))

    def moves(self, origin: Var | Draw, node: Op) -> bool:
        """Whether an input or a draw moves the kink of one operation."""
        own = [x for x in self._jumps if self._origins.get(x.node) is node]
        return origin in self._copies and bool(self._smoothness.cause(self._copies[origin], own))

    def cause(self, origin: Var | Draw, served: Collection[Op] = ()) -> Cause | None:
        """The first kink that moves with an input or a draw, but for those that are served."""
        jumps = [x for x in self._jumps if self._origins.get(x.node) not in served]
        copy = self._copies.get(origin)
        return self._smoothness.cause(copy, jumps) if copy else None
