"""Estimates the work of a program, and of the part of it that comes after some draws."""

import math
from collections.abc import Callable

from adev_jax.analysis.catalogue import rearranges
from adev_jax.core.graph import Block, Draw, Node, Op, Scan, While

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
        if isinstance(x, Scan | While)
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
