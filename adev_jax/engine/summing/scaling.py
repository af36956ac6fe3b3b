"""Keeps a sum, and the sum that reverse mode makes of its cotangents, in a safe range and width."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from adev_jax.core.arrays import is_inexact


def is_half(x: Any) -> bool:
    """Whether an array, or the type of one, holds floats narrower than float32."""
    return hasattr(x, "dtype") and is_inexact(x) and x.dtype.itemsize < 4


def widened(x: Array) -> Array:
    """`x` in at least float32, if it holds floats."""
    return x.astype(jnp.float32) if is_half(x) else x


def narrowed(x: Array, like: Any) -> Array:
    """Undo `widened`."""
    return x.astype(like.dtype) if is_half(like) else x


def rescaled(x: Array, forward: float, backward: float) -> Array:
    """`x * forward`, except that reverse mode multiplies by `backward`.

    Derivatives of all orders are right if `backward / forward` is some `c` on every output of a
    computation, and `1 / c` on every input. Between them, cotangents are `c` times as large.
    """
    return _rescale_p.bind(x, forward=forward, backward=backward) if is_inexact(x) else x


def _times(x: Array, *, forward: float, backward: float) -> Array:
    return x * forward


def _transpose(ct: Array, _: Any, *, forward: float, backward: float) -> list[Array]:
    return [rescaled(ct, backward, forward)]


_rescale_p = Primitive("adev_rescale")
_rescale_p.def_impl(_times)
_rescale_p.def_abstract_eval(lambda x, **_: x)
mlir.register_lowering(_rescale_p, mlir.lower_fun(_times, multiple_results=False))
ad.deflinear2(_rescale_p, _transpose)
batching.defvectorized(_rescale_p)
