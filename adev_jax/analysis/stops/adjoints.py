"""Finds the draws ahead of a solver whose adjoint cannot carry their tangents exactly."""

from adev_jax.analysis.smoothness import trusted
from adev_jax.core.graph import Block, Draw, Op, reachable


def ahead_of_an_adjoint(block: Block, forward: bool) -> set[Draw]:
    """A solve backwards in time is only close, and forward mode can cross no adjoint at all."""
    rules = (x for x in block.walk() if isinstance(x, Op) and x.name == "custom_vjp_call")
    adjoints = (x for x in rules if trusted.is_plumbing(x) and not x.assumed_smooth)
    ins = [var for x in adjoints if forward or not trusted.is_an_equinox_loop(x) for var in x.ins]
    return {var.node for var in reachable(ins) if isinstance(var.node, Draw)}
