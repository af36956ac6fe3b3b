"""The jumps of a derivative, which bias the next one.

A kink that no continuous draw reaches is met at a few parameters only, and does not count.
"""

from collections.abc import Collection, Mapping, Sequence

from adev_jax.analysis.smoothness.derivative import Derivative
from adev_jax.analysis.smoothness.jumps import Smoothness
from adev_jax.analysis.spreading import Densities
from adev_jax.core.graph import Block, Draw, Op, Var
from adev_jax.core.rule import Cause
from adev_jax.core.site import Site


class Kinks:
    """What biases the last of several derivatives, each given by the inputs that it is taken in."""

    def __init__(
        self, block: Block, sites: Mapping[Draw, Site], orders: Sequence[Collection[Var]]
    ) -> None:
        origins: list[Var | Draw] = [*block.ins, *block.draws]
        self._copies = {x: x for x in origins}
        for moving in orders[:-1]:
            new = Derivative(block, sites, self._inputs(moving))
            self._copies = {
                old: new[x] if isinstance(x, Var) else new.draws[x]
                for old, x in self._copies.items()
                if isinstance(x, Var) or x in new.draws
            }
            block, sites = new.block, new.sites
        self._smoothness = Smoothness(block, sites, self._inputs(orders[-1]))
        spread = Densities(block, sites)
        self._jumps = [
            jump
            for jump in self._smoothness.jumps(block.credited)
            if isinstance(jump.node, Op) and any(spread[var] for var in jump.node.ins)
        ]

    def _inputs(self, originals: Collection[Var]) -> list[Var]:
        return [x for old in originals if isinstance(x := self._copies[old], Var)]

    def cause(self, origin: Var | Draw) -> Cause | None:
        """The first kink that moves with an input or a draw."""
        copy = self._copies.get(origin)
        return self._smoothness.cause(copy, self._jumps) if copy else None
