"""Finds the draws ahead of a solver whose adjoint cannot carry their tangents exactly."""

from collections.abc import Iterator, Mapping

from adev_jax.analysis.smoothness import trusted
from adev_jax.core.graph import Block, Draw, Node, Op, reachable
from adev_jax.core.site import Site


def ahead_of_an_adjoint(block: Block, sites: Mapping[Draw, Site], forward: bool) -> set[Draw]:
    """A solve backwards in time is only close, and forward mode can cross no adjoint at all."""
    ins = [var for node in _adjoints(block, sites, forward) for var in node.ins]
    return {var.node for var in reachable(ins) if isinstance(var.node, Draw)}


def _adjoints(block: Block, sites: Mapping[Draw, Site], forward: bool) -> Iterator[Node]:
    for node in block.walk():
        if isinstance(node, Draw) and (program := sites[node].rule.program):
            yield from [node] * any(_adjoints(program[0], program[1], forward))
        elif isinstance(node, Op) and node.name == "custom_vjp_call" and trusted.is_plumbing(node):
            is_exact = trusted.is_an_equinox_loop(node) or node.assumed_smooth
            yield from [node] * (forward or not is_exact)
