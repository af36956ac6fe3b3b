"""Splits the loss into terms, of which it is an affine function that no draw can change."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cache
from typing import Any

import jax.numpy as jnp

from adev_jax.analysis.credit.reach import Reaches
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Cost, Op, Scan, Var, parents, reachable

_SUMS = {
    "add", "add_any", "broadcast_in_dim", "concatenate", "copy", "cumsum", "neg", "reduce_sum",
    "reshape", "rev", "slice", "squeeze", "stack", "sub", "transpose",
}  # fmt: skip
_INDEXED = {
    "div": [0], "dynamic_slice": [0], "dynamic_update_slice": [0, 1], "gather": [0], "pad": [0, 1],
    "scatter": [0, 2], "scatter-add": [0, 2],
}  # fmt: skip
"""The inputs in which these are linear."""
DROPPING = {"dynamic_slice", "dynamic_update_slice", "gather", "pad", "scatter", "slice"}
"""The linear operations that can leave out elements of their input."""


def _summands(var: Var, reaches: Reaches) -> list[Var]:
    return addends(var, reaches) if all(isinstance(outer, Scan) for outer in var.within) else []


def addends(var: Var, reaches: Reaches) -> list[Var]:
    """The variables of which `var` is a linear function, if no draw reaches the coefficients."""
    node = var.node
    if not reaches[var] or (not is_inexact(var) and var.dtype not in (jnp.int32, jnp.int64)):
        return []
    if isinstance(node, Cost | Scan):
        return parents(var)
    if not isinstance(node, Op):
        return []
    reached = [i for i, x in enumerate(node.ins) if reaches[x]]
    if node.name in _SUMS:
        return node.ins
    if node.name == "convert_element_type":
        exact = is_inexact(var) or jnp.can_cast(node.ins[0].dtype, var.dtype)
        return node.ins if exact else []
    if node.name == "mul" or (node.name == "dot_general" and all(map(is_inexact, node.ins))):
        return [node.ins[reached[0]]] if len(reached) == 1 else []
    if node.name == "scatter" and node.params["update_jaxpr"] is not None:  # `.at[].apply`
        return []
    if is_inexact(var) and set(reached) <= set(linear := _INDEXED.get(node.name, [])):
        return [node.ins[i] for i in linear]
    return []


def _carry(var: Var) -> Var | None:
    """The carry at the start of a step, if `var` is that or its final value."""
    if isinstance(scan := var.node, Scan):
        i = (scan.body.ins if var in scan.body.ins else scan.outs).index(var)
        return scan.body.ins[i] if i < scan.carries else None
    return None


def split(
    roots: Sequence[Var], reaches: Reaches, ordered: bool, wanted: Collection[Var] = ()
) -> set[Var]:
    """The variables to compute from weighted terms, where that makes the credit sharper.

    Args:
        roots: The result and the costs.
        reaches: The reach of the weighted draws.
        ordered: Keep whole each cost, and what each step adds to the result, constants and all.
        wanted: Variables to make terms of, if the loss is affine in them.
    """
    summands = {}

    def visit(var: Var) -> list[Var]:
        whole = var in wanted or (ordered and isinstance(var.node, Cost))
        summands[var] = [] if whole else _summands(var, reaches)
        return summands[var]

    reachable(roots, visit)
    # Splitting what a nonlinear step needs anyway would repeat work, such as a layer of a network.
    for user in reachable(roots):
        if not summands.get(user) and not _carry(user):
            summands.update({var: [] for var in parents(user) if var in summands})
    for var in summands:
        carry = _carry(var)
        if carry and carry not in reachable(summands.get(carry, []), summands.__getitem__):
            summands[var] = []  # The carry is overwritten, not accumulated.
    for var in (var for var in summands if ordered and var.within):
        parts = reachable([var], summands.__getitem__)
        if not any(summands[x] and isinstance(x.node, Scan) for x in parts):
            summands[var] = []

    @cache
    def sharpness(var: Var) -> dict[Any, Any]:
        return {
            draw: {(tie.source, tie.source_stride, tie.size, tie.lags) for tie in ties}
            for draw, ties in reaches[var].items()
        }

    def blurs(var: Var, part: Var) -> bool:
        return len(reaches[var]) != len(reaches[part]) or sharpness(var) != sharpness(part)

    users = defaultdict(list)
    for var, parts in summands.items():
        for part in parts:
            users[part].append(var)
    blurred = [v for v, parts in summands.items() if any(x in wanted or blurs(v, x) for x in parts)]
    accumulators = [var for var, parts in summands.items() if parts and _carry(var)]
    useful = set(reachable(blurred + accumulators, users.__getitem__))
    return useful.intersection(reachable(roots, lambda v: summands[v] if v in useful else []))
