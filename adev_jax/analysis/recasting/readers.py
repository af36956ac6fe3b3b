"""Follows plain noise forward, for as long as each element has one reader.

Invariant: the elements of each variable that is reached are distinct elements of the noise, and in
any run nothing else reads them. So a draw that is made there can stand for them.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from adev_jax.analysis.keys.tables import loops_around
from adev_jax.core.graph import Block, Node, Op, Scan, Var

_KEEP_ALL = "broadcast_in_dim", "copy", "reshape", "rev", "squeeze", "transpose"


class Readers:
    """The nodes that read each variable. None stands for the end of a block."""

    def __init__(self, program: Block) -> None:
        self._readers: dict[Var, list[Node | None]] = defaultdict(list)
        for block in program.nested():
            for var in block.outs:
                self._readers[var].append(None)
            for node in block.nodes:
                for var in node.ins:
                    self._readers[var].append(node)

    def sole(self, var: Var) -> Node | None:
        """The one node that reads a variable, if it reads it once for each time that it is made."""
        node, *others = self._readers[var] or [None]
        return node if node and not others and loops_around(node) == loops_around(var) else None

    def step(self, var: Var) -> Op | None:
        """That node, if it is a primitive that gives one element for each of the variable's."""
        node = self.sole(var)
        return node if isinstance(node, Op) and node.outs[0].shape == var.shape else None

    def pieces(self, var: Var) -> Iterator[Var]:
        """The variables among which the elements are shared out, by steps that only move them."""
        if (parts := self._parts(var)) is None:
            yield var
        for part in parts or ():
            yield from self.pieces(part)

    def _parts(self, var: Var) -> list[Var] | None:
        node, readers = self.sole(var), self._readers[var]
        if isinstance(node, Scan) and (i := node.ins.index(var)) >= node.carries:
            return [node.body.ins[i]]
        if isinstance(node, Op) and node.name in ("split", "unstack"):
            return node.outs
        if isinstance(node, Op) and node.outs[0].size == var.size and _moves(node):
            return node.outs
        slices = [x for x in readers if isinstance(x, Op) and x.name == "slice"]
        if len(slices) < len(readers) or any(loops_around(x) != loops_around(var) for x in slices):
            return None
        reads = np.zeros(var.shape, np.int8)
        for params in (x.params for x in slices):
            ends = params["start_indices"], params["limit_indices"]
            reads[tuple(map(slice, *ends))] += 1
            if reads.max() > 1:
                return None
        return [x.outs[0] for x in slices]


def _moves(node: Op) -> bool:
    is_cast = node.name == "convert_element_type" and node.ins[0].dtype == node.outs[0].dtype
    return is_cast or node.name in _KEEP_ALL
