"""Small conversions between Python values, arrays and their types."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

Shape = tuple[int, ...]


def default_float() -> Any:
    """float32, or float64 when JAX has it enabled."""
    return jnp.result_type(float)


def default_int() -> Any:
    """int32, or int64 when JAX has it enabled."""
    return jnp.result_type(int)


def is_inexact(x: Any) -> bool:
    """Whether an array, or anything else with a dtype, can carry a tangent."""
    return bool(jnp.issubdtype(x.dtype, jnp.inexact))


def as_float(x: Any) -> Array:
    """`x` as an array that can carry a tangent."""
    x = jnp.asarray(x)
    return x if is_inexact(x) else x.astype(default_float())


def type_of(x: Any) -> jax.ShapeDtypeStruct:
    """The shape and dtype of `x`, without its sharding."""
    aval = x if isinstance(x, jax.ShapeDtypeStruct) else jax.typeof(x)
    return jax.ShapeDtypeStruct(aval.shape, aval.dtype, weak_type=aval.weak_type)


def where_lanes(mask: Array, x: Any, y: Any) -> Array:
    """`where` with a mask that lines up with the leading axes of `x`."""
    return jnp.where(jnp.expand_dims(mask, tuple(range(mask.ndim, jnp.ndim(x)))), x, y)


def is_concrete(tree: Any) -> bool:
    """Whether the values of all leaves are known now."""
    return not any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(tree))
