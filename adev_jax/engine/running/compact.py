"""Keeps a broadcast array at its small size for as long as possible.

A value may have length one along an axis on which its variable is longer. That is what makes an
enumeration side by side as fast as a sum written by hand: every element takes the same branch, so
`means[z]` reads one mean, and reverse mode has nothing to scatter.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.analysis.catalogue import ELEMENTWISE
from adev_jax.core.arrays import Shape
from adev_jax.core.compat import rebind
from adev_jax.core.graph import Draw, Op, Var
from adev_jax.core.rule import Outcome
from adev_jax.core.site import Site
from adev_jax.engine.summing.scaling import is_half, widened


def expanded(x: Any, shape: Shape) -> Any:
    """`x` at its full size."""
    return x if jnp.shape(x) == shape else lax.broadcast_in_dim(x, shape, range(len(shape)))


def all_expanded(values: Sequence[Any], variables: Sequence[Var]) -> list[Any]:
    """Each value at the size of its variable."""
    return [expanded(x, var.shape) for x, var in zip(values, variables, strict=True)]


def apply(node: Op, ins: list[Any]) -> list[Any]:
    """Apply an operation to values that may be compact."""
    name, params, rank = node.name, node.params, len(node.outs[0].shape) if node.outs else 0
    plain = params.get("sharding") is None and all(var.size for var in node.outs)
    if plain and name == "broadcast_in_dim":
        sizes = dict(zip(params["broadcast_dimensions"], jnp.shape(ins[0]), strict=True))
        shape = [sizes.get(axis, 1) for axis in range(rank)]
        return [lax.broadcast_in_dim(ins[0], shape, params["broadcast_dimensions"])]
    if plain and name in ELEMENTWISE and all(len(var.shape) in (0, rank) for var in node.ins):
        if all(jnp.shape(x) == var.shape for x, var in zip(ins, node.ins, strict=True)):
            return rebind(node.eqn, ins)
        if "sharding" not in name and name != "reshard":
            shape = list(jnp.broadcast_shapes(*map(jnp.shape, ins)))
            return rebind(node.eqn, [expanded(x, tuple(shape)) if jnp.ndim(x) else x for x in ins])
    if name in ("gather", "dynamic_slice") and is_half(node.ins[0]):
        # Reverse mode then adds up what it scatters in float32.
        return [_applied(node, [widened(ins[0]), *ins[1:]])[0].astype(node.outs[0].dtype)]
    return _applied(node, ins)


def _applied(node: Op, ins: list[Any]) -> list[Any]:
    params = node.params
    if node.name == "gather" and not params["dimension_numbers"].operand_batching_dims:
        operand, indices = node.ins
        compact = jnp.shape(ins[1])[:-1] + indices.shape[-1:]
        if not params["unique_indices"]:
            return rebind(node.eqn, [expanded(ins[0], operand.shape), expanded(ins[1], compact)])
    return rebind(node.eqn, all_expanded(ins, node.ins))


def draw(node: Draw, site: Site, ins: list[Any], noise: Any, choice: Array | None) -> Outcome:
    """Make a draw from operands and choices that may be compact. Only its value may stay so."""
    if choice is None or jax.tree.leaves(noise) or not site.rule.elementwise or 0 in site.shape:
        choice = None if choice is None else expanded(choice, site.shape)
        return site.draw(all_expanded(ins, node.ins), noise, choice)
    # Without noise, the elements along an axis are alike if their operands and choices are.
    shape, rank = list(choice.shape), len(site.shape)
    axes = {i: site.axes_of(i) for i in site.operands}
    for i in site.operands:
        for axis, size in zip(axes[i], jnp.shape(ins[i]), strict=False):
            shape[axis] = max(shape[axis], size)
    lanes, operands = tuple(shape[: len(site.lanes)]), list(ins)
    for i in site.operands:
        mapped = len(axes[i]) - len(site.rule.shape)
        sizes = (
            *(shape[axis] for axis in axes[i][:mapped]),
            *jnp.shape(ins[i])[mapped : len(axes[i])],
        )
        operands[i] = expanded(ins[i], sizes + node.ins[i].shape[len(sizes) :])
    choice = expanded(choice, lanes + choice.shape[len(lanes) : rank])
    outcome = replace(site, lanes=lanes).draw(operands, noise, choice)
    return outcome._replace(weight=expanded(outcome.weight, site.shape))
