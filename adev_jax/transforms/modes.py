"""Takes a gradient in forward mode, where that is faster and no less safe.

Reverse mode stores each step of a loop and then runs it backwards. For one scalar parameter,
forward mode does neither.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from adev_jax.analysis.spreading import Tangents
from adev_jax.core.graph import Block, Cost, Draw, Op, Scan
from adev_jax.transforms.expectation import Expectation

_PLAIN = {
    "add", "broadcast_in_dim", "convert_element_type", "div", "exp", "expm1", "integer_pow", "log",
    "log1p", "logistic", "mul", "neg", "reduce_sum", "reshape", "squeeze", "sub", "tanh",
}  # fmt: skip
"""These drop no tangent. After a choice or in a carry, one that is zero could meet an infinite
slope, and give a NaN that reverse mode would drop."""


def value_and_grad(mean: Expectation) -> Any:
    """As `jax.value_and_grad` with `has_aux`, at the parameters."""
    parameters = mean.parameters
    if mean.options.mesh or not _suits_forward_mode(mean.block, mean.arguments.parameters):
        return jax.value_and_grad(mean, has_aux=True)(parameters)
    [x] = parameters
    value, slope, aux = jax.jvp(mean, ([x],), ([jnp.ones_like(x)],), has_aux=True)
    return (value, aux), [slope.astype(x.dtype)]


def _suits_forward_mode(block: Block, parameters: Sequence[int]) -> bool:
    inputs = [block.ins[i] for i in parameters]
    loops = [x for x in block.walk() if isinstance(x, Scan)]
    if len(inputs) > 1 or inputs[0].shape or inputs[0].dtype not in (jnp.float32, jnp.float64):
        return False
    # Reruns are slower in forward mode, and a draw that is not elementwise may hold a `custom_vjp`.
    may_rerun = lambda x: x.undecided or x.alternatives or x.branches > 1 or x.may_pivot
    if any(may_rerun(x.site.rule) or not x.site.rule.elementwise for x in block.draws):
        return False
    moves = Tangents(block, {x: x.site for x in block.draws}, inputs)
    moving = {var.node for inner in block.nested() for var in inner.local if moves[var]}
    is_plain = lambda x: (
        x is None or isinstance(x, Cost | Draw) or (isinstance(x, Op) and x.name in _PLAIN)
    )
    return any(x.body.draws for x in loops) and all(map(is_plain, moving))
