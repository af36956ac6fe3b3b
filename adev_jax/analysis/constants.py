"""The values of variables that depend on no input and no draw."""

from functools import cache
from typing import Any

import jax
import numpy as np

from adev_jax.core.arrays import is_inexact
from adev_jax.core.compat import rebind
from adev_jax.core.graph import Const, Op, Var, reachable

_MAX_NODES, _MAX_SIZE = 32, 2**22
_KEEPS_A_FILL = {"broadcast_in_dim", "convert_element_type", "copy", "reshape", "squeeze"}


def constant(var: Var, steps: int = _MAX_NODES) -> np.ndarray | None:
    """The value of `var`, if a few cheap operations make it from constants."""
    needed = reachable([var])
    cheap = len(needed) <= steps and all(x.size <= _MAX_SIZE for x in needed)
    if not cheap or not all(isinstance(x, Const) or _is_pure(x) for x in needed):
        return None
    values: dict[Var, Any] = {x: x.value for x in needed if isinstance(x, Const)}
    with jax.core.eval_context():
        for x in sorted(needed, key=lambda x: x.id):
            if isinstance(x.node, Op):
                outs = rebind(x.node.eqn, [values[y] for y in x.node.ins])
                values.update(zip(x.node.outs, outs, strict=True))
    return np.asarray(values[var])


def _is_pure(var: Var) -> bool:
    return isinstance(var.node, Op) and not var.node.eqn.effects


def fill(var: Var) -> float | None:
    """The one real number that fills `var`, if it is such a constant."""
    while isinstance(node := var.node, Op) and node.name in _KEEPS_A_FILL:
        if node.name == "convert_element_type" and not is_widening(node):
            return None
        var = node.ins[0]
    if not isinstance(var, Const) or not is_real(var) or not 0 < var.size <= _MAX_SIZE:
        return None
    values = np.asarray(var.value, np.float64).ravel()
    return float(values[0]) if var.size == 1 or (values == values[0]).all() else None


def is_real(var: Var) -> bool:
    """Whether `var` holds real numbers or booleans, not keys or complex numbers."""
    return _is_real(var.dtype)


@cache
def _is_real(dtype: Any) -> bool:
    return any(jax.dtypes.issubdtype(dtype, t) for t in (np.floating, np.integer, np.bool_))


def is_widening(cast: Op) -> bool:
    """Whether a cast keeps every value, but for rounding."""
    old, new = cast.ins[0], cast.outs[0]
    return is_real(old) and is_real(new) and (is_inexact(new) or np.can_cast(old.dtype, new.dtype))
