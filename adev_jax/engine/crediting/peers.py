"""Lets the runs of a named `vmap` be each other's baselines."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching

SAMPLES, REPLICAS = "adev_samples", "adev_replicas"
PEERS = "adev_peers"

# A `psum` over a `vmap` axis fails inside `shard_map`, and on explicitly sharded arrays.
_peers_p = Primitive(PEERS)
_peers_p.def_abstract_eval(lambda x, **_: x)
ad.defjvp(_peers_p, None)


def peers(x: Array, axis: str, groups: int, among: int = 0) -> Array:
    """The mean of `x` over the runs that are independent of this one, without a tangent.

    Either every run is its own group, or the even and the odd runs are the two groups. Where
    the runs are made in blocks, the mean is over one block. With `among`, it is over that many
    other runs, and is not rounded in any way that depends on this one.
    """
    x = lax.stop_gradient(x)
    wide = jnp.where(jnp.isfinite(x), x, 0).astype(jnp.promote_types(x.dtype, jnp.float32))
    return _peers_p.bind(wide, name=axis, groups=groups, among=among).astype(x.dtype)


def _batch(axis: Any, args: Sequence[Any], dims: Sequence[Any], **params: Any) -> Any:
    [x], [dim], size, groups, n = args, dims, axis.size, params["groups"], params["among"]
    if axis.name != params["name"]:
        return _peers_p.bind(x, **params), dim
    if dim is None:
        return x, None
    if n := min(n, size // 2):
        first, second = (lax.slice_in_dim(x, i, i + n, axis=dim) for i in (0, n))
        early = lax.broadcasted_iota(jnp.int32, x.shape, dim) < n
        return jnp.where(early, *(y.mean(dim, keepdims=True) for y in (second, first))), dim
    if groups != 2:
        return (x.sum(dim, keepdims=True) - x) / (size - 1), dim
    odd = lax.broadcasted_iota(jnp.int32, x.shape, dim) % 2 == 1
    of_even = jnp.where(odd, 0, x).sum(dim, keepdims=True) / (size - size // 2)
    of_odd = jnp.where(odd, x, 0).sum(dim, keepdims=True) / (size // 2)
    return jnp.where(odd, of_even, of_odd), dim


batching.fancy_primitive_batchers[_peers_p] = _batch
