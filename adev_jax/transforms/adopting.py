"""Leaves the calls of `jax.random` as they are written, until a derivative needs them as draws.

`estimate` is traced before anyone says whether it will be differentiated, or in what.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from adev_jax.engine.surrogate import Estimate
from adev_jax.transforms.mean import Mean

_INVALID = (
    "A parameter of a draw, or of a call of `jax.random`, is outside its domain. Call "
    "`grad_estimate` on the same arguments to see the line."
)


def on_demand(mean: Mean, inputs: list[Any], key: Array) -> tuple[Estimate, list[str]]:
    """`mean(inputs, key)`, planned again for a derivative that it would refuse."""
    if not mean.awaiting:
        return mean(inputs, key)
    messages = [_INVALID]

    @jax.custom_jvp
    def as_written(inputs: list[Any], key: Array) -> Estimate:
        estimate, messages[1:] = mean(inputs, key)
        return estimate._replace(fault=jnp.where(estimate.fault > 0, estimate.fault + 1, 0))

    def jvp(primals: Any, tangents: Any) -> Any:
        inputs, key = primals
        moving = {i: dx for i, dx in enumerate(tangents[0]) if type(dx) is not SymbolicZero}

        def varied(values: dict[int, Any]) -> Estimate:
            given = [values.get(i, x) for i, x in enumerate(inputs)]
            if mean.awaiting.isdisjoint(moving):
                return as_written.fun(given, key)
            estimate, _ = mean.varied(adopts=True, parameters=frozenset(moving))(given, key)
            return estimate._replace(fault=jnp.minimum(estimate.fault, 1))

        return jax.jvp(varied, ({i: inputs[i] for i in moving},), (moving,))

    as_written.defjvp(jvp, symbolic_zeros=True)
    return as_written(inputs, key), messages
