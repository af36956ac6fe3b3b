"""Overrules which arrays `vmap` batches."""

from collections.abc import Sequence
from typing import Any

from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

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
