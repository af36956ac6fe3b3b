"""Estimates the work of a program, and of the part of it that comes after some draws."""

import math
from collections import Counter
from collections.abc import Callable, Mapping

from adev_jax.analysis.catalogue import rearranges
from adev_jax.analysis.credit.reach import Reaches
from adev_jax.core.graph import Block, Draw, Loop, Node, Op, Scan
from adev_jax.core.site import Site

_UNKNOWN_STEPS = 16
_DRAW, _MULTIPLY_ADD = 8, 1 / 8
"""The work of one element of each, where one of an elementwise step is one."""


def work(block: Block, times: Callable[[Node], float] = lambda _: 1) -> float:
    """The work of all the nodes of a block, each done this many `times`."""
    return sum(own * times(node) for node in block.walk() if (own := _own(node) * _steps(node)))


def _steps(node: Node) -> float:
    lengths = (
        x.length if isinstance(x, Scan) else _UNKNOWN_STEPS
        for x in node.within
        if isinstance(x, Loop)
    )
    return math.prod(lengths)


def _own(node: Node) -> float:
    made = sum(var.size for var in node.outs)
    if isinstance(node, Draw):
        inner = node.site.rule.program or [getattr(node.site.rule, "block", None)]
        return math.prod(node.site.lanes) * work(inner[0]) if inner[0] else _DRAW * made
    if not isinstance(node, Op):
        return 0
    if node.body:
        return sum(map(_own, node.body.walk()))
    if node.name == "dot_general":
        summed = math.prod(node.ins[0].shape[i] for i in node.params["dimension_numbers"][0][0])
        return made * max(_MULTIPLY_ADD * summed, 1)
    if node.name == "conv_general_dilated":
        features = node.outs[0].shape[node.params["dimension_numbers"].out_spec[1]]
        return made * max(_MULTIPLY_ADD * node.ins[1].size / max(features, 1), 1)
    if node.name == "broadcast_in_dim":
        return 0
    return made if rearranges(node) else max([made, *(var.size for var in node.ins)])


class Aftermath:
    """What comes after each of the draws that `reaches` tracks."""

    def __init__(self, block: Block, sites: Mapping[Draw, Site], reaches: Reaches) -> None:
        self._total, self._work, self._noise = max(work(block), 1), Counter[Draw](), Counter[Draw]()
        self._sites = sites
        for node in block.walk():
            before = {draw for var in node.ins for draw in reaches[var]}
            self._work.update(dict.fromkeys(before, _own(node) * _steps(node)))  # type: ignore[arg-type]
            if isinstance(node, Draw) and any(isinstance(x, Loop) for x in node.within):
                loop = next(x for x in node.within if isinstance(x, Loop))
                read = [*loop.ins, *loop.body.free]
                outside = {draw for var in read for draw in reaches[var] if loop not in draw.within}
                size = math.prod(sites[node].shape) * _steps(node)
                self._noise.update(dict.fromkeys(outside, size))  # type: ignore[arg-type]

    def share(self, draw: Draw) -> float:
        """The part of all the work that reads it."""
        return self._work[draw] / self._total

    def noise(self, draw: Draw) -> float:
        """How many elements are drawn in the loops that read it, for each of its own."""
        return self._noise[draw] / max(math.prod(self._sites[draw].shape), 1)
