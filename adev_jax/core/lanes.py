"""Overrules which arrays `vmap` batches."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir

from adev_jax.core.arrays import where_lanes

_alike_p = Primitive("adev_batched_alike")
_alike_p.def_impl(lambda x, *others: x)
_alike_p.def_abstract_eval(lambda x, *others: x)
mlir.register_lowering(_alike_p, lambda ctx, x, *others: [x])
ad.primitive_jvps[_alike_p] = lambda primals, tangents: (_alike_p.bind(*primals), tangents[0])


def _batch(axis: Any, args: Sequence[Any], dims: Sequence[Any]) -> tuple[Any, int | None]:
    if all(dim is None for dim in dims):
        return _alike_p.bind(*args), None
    return _alike_p.bind(batching.bdim_at_front(args[0], dims[0], axis.size), *args[1:]), 0


batching.fancy_primitive_batchers[_alike_p] = _batch


def batched_alike(arrays: Sequence[Any], others: Sequence[Any]) -> list[Any]:
    """The same arrays, batched along each axis along which one of `others` is.

    A `custom_jvp` and its rule must agree on which outputs are batched, and this makes them.
    """
    return [_alike_p.bind(x, *others) for x in arrays]


_anywhere_p = Primitive("adev_anywhere")
_anywhere_p.def_impl(lambda x: x)
_anywhere_p.def_abstract_eval(lambda x: x)
mlir.register_lowering(_anywhere_p, lambda ctx, x: [x])
batching.primitive_batchers[_anywhere_p] = lambda args, dims: (anywhere(*args), None)


def anywhere(flags: Array) -> Array:
    """Whether any flag is set, in any lane of any `vmap`. A `cond` on this can skip its work."""
    return _anywhere_p.bind(flags.any())


_borrowed_p = Primitive("adev_borrowed")
_borrowed_p.def_impl(lambda x, live: x)
_borrowed_p.def_abstract_eval(lambda x, live: x)
mlir.register_lowering(_borrowed_p, lambda ctx, x, live: [x])
ad.primitive_jvps[_borrowed_p] = lambda primals, tangents: (_borrowed_p.bind(*primals), tangents[0])


def _borrow(args: Sequence[Any], dims: Sequence[Any]) -> tuple[Any, int | None]:
    (x, live), (dim, live_dim) = args, dims
    if dim is not None and live_dim is not None and len(live):
        x, dim = jnp.moveaxis(x, dim, 0), 0
        x = where_lanes(live, x, jnp.broadcast_to(x[live.argmax()], x.shape))
    return _borrowed_p.bind(x, live.any()), dim


batching.primitive_batchers[_borrowed_p] = _borrow


def only_if(live: Array, fn: Callable[..., Any], *args: Any) -> Any:
    """`fn(*args)`, for a result that is dropped unless `live`.

    Under `vmap`, a lane that is not live borrows the arguments of one that is, and if none is then
    nothing runs. So `fn` sees only what it would see in a loop over the lanes.
    """
    args = jax.tree.map(lambda x: _borrowed_p.bind(x, live), args)
    closed, types = jax.make_jaxpr(fn, return_shape=True)(*args)
    run = lambda: jaxpr_as_fun(closed)(*jax.tree.leaves(args))
    skip = lambda: [jnp.zeros(x.shape, x.dtype) for x in jax.tree.leaves(types)]
    return jax.tree.unflatten(jax.tree.structure(types), lax.cond(anywhere(live), run, skip))
