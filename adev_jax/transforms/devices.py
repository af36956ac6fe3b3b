"""Spreads the runs over the devices of a mesh.

Only the noise is sharded by hand. XLA shards all that depends on it, so the axes of the mesh are
made automatic while the program is traced and run.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec


def _automatic(mesh: Mesh) -> Mesh:
    return Mesh(mesh.devices, mesh.axis_names, (AxisType.Auto,) * len(mesh.axis_names))


def tracing_on(mesh: Mesh | None) -> AbstractContextManager[Any]:
    """The context in which to trace a program for this mesh."""
    return jax.sharding.use_abstract_mesh(_automatic(mesh).abstract_mesh) if mesh else nullcontext()


def run_on(mesh: Mesh | None, fn: Callable[..., Any], *args: Any) -> Any:
    """`fn(*args)`, with the axes of the mesh automatic inside."""
    if mesh is None:
        return fn(*args)
    with jax.sharding.use_abstract_mesh(mesh.abstract_mesh):
        if AxisType.Explicit not in mesh.axis_types:
            return fn(*args)
        return jax.sharding.auto_axes(fn, out_sharding=PartitionSpec())(*args)


def spread_over(mesh: Mesh, words: Array, axis: int) -> Array:
    """Shard one axis of the noise over every axis of the mesh."""
    spec = PartitionSpec(*[None] * axis, mesh.axis_names)
    return lax.with_sharding_constraint(words, NamedSharding(_automatic(mesh), spec))


def sharded_like(grads: Sequence[Array], parameters: Sequence[Array]) -> list[Array]:
    """The gradients, each made to read its parameter so that XLA gives it the same sharding."""
    return [jnp.where(jnp.isnan(x), x, grad) for grad, x in zip(grads, parameters, strict=True)]
