"""Functions with a trivial value, which exist for their derivatives.

Each is a primitive. A `custom_jvp` would fail under `vmap` when its value is unbatched and its
tangent is not, and on JAX 0.10 reverse mode through a `scan` drops it from later derivatives.
"""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir


def _elementwise(name: str, fn: Callable[..., Array]) -> Primitive:
    """A primitive on arrays of one shape, whose result has the type of the first."""
    primitive = Primitive(name)
    primitive.def_impl(fn)
    primitive.def_abstract_eval(lambda x, *_, **__: x)
    mlir.register_lowering(primitive, mlir.lower_fun(fn, multiple_results=False))

    def batch(axis: Any, args: Sequence[Any], dims: Sequence[Any], **params: Any) -> Any:
        if len(set(dims)) == 1:
            return primitive.bind(*args, **params), dims[0]
        pairs = zip(args, dims, strict=True)
        lanes = (batching.bdim_at_front(x, d, axis.size, axis.explicit_mesh_axis) for x, d in pairs)
        return primitive.bind(*lanes, **params), 0

    batching.fancy_primitive_batchers[primitive] = batch
    return primitive


_tangent_p = _elementwise("adev_tangent", jnp.zeros_like)
ad.defjvp(_tangent_p, lambda dx, x: dx)


def tangent_of(x: Array) -> Array:
    """`x - stop_gradient(x)`: zero, with all the derivatives of `x`.

    The value does not read `x`, so it is never NaN, and XLA drops what is not differentiated.
    """
    return _tangent_p.bind(x)


def likelihood_ratio(log_density: Array) -> Array:
    """One, with the derivatives of a density over the density."""
    return jnp.exp(tangent_of(log_density))


_times_p = _elementwise("adev_times", lambda x, factor: jnp.where(x == 0, 0, x * factor))
ad.defjvp(_times_p, lambda dx, _, factor: _times_p.bind(dx, factor), None)
ad.primitive_transposes[_times_p] = lambda ct, _, factor: [
    None if type(ct) is ad.Zero else _times_p.bind(ct, factor),
    None,
]


def tangent_times(x: Array, factor: Array) -> Array:
    """Zero, with the first derivative `dx * factor`. That is zero wherever `dx` is."""
    dtype = jnp.result_type(x, factor)
    x, factor = jnp.broadcast_arrays(jnp.asarray(x, dtype), jnp.asarray(factor, dtype))
    return tangent_of(_times_p.bind(x, lax.stop_gradient(factor)))


_sloped_p = _elementwise("adev_sloped", lambda value, *_, slopes: value)


def with_slopes(slopes: Callable[..., Sequence[Array]], value: Array, *args: Array) -> Array:
    """`value`, whose derivatives in `args` are `slopes(value, *args)`, element by element."""
    return _sloped_p.bind(lax.stop_gradient(value), *args, slopes=slopes)


def _sloped_jvp(primals: Sequence[Array], tangents: Sequence[Any], *, slopes: Any) -> Any:
    value = _sloped_p.bind(*primals, slopes=slopes)
    pairs = zip(slopes(value, *primals[1:]), tangents[1:], strict=True)
    return value, reduce(operator.add, [s * dx for s, dx in pairs if type(dx) is not ad.Zero])


ad.primitive_jvps[_sloped_p] = _sloped_jvp

incidental_p = _elementwise("adev_incidental", lambda x: x)
ad.defjvp(incidental_p, None)


def incidental(tree: Any) -> Any:
    """A value on which the mean does not depend, as a baseline. It has no tangent, and may jump."""
    return jax.tree.map(incidental_p.bind, tree)


_gated_p = _elementwise("adev_gated", lambda x, _: x)
ad.defjvp(_gated_p, lambda dx, _, open: lax.select(open, dx, jnp.zeros_like(dx)), None)


def moving_where(mask: Array, x: Array) -> Array:
    """`x`, broadcast against a mask, without its tangent where that is false."""
    return _gated_p.bind(*jnp.broadcast_arrays(x, mask))
