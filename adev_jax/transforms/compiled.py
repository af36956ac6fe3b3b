"""Compiles a transform once for each program, and raises the faults that a call reports."""

import weakref
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from adev_jax.core.arrays import is_inexact
from adev_jax.core.checks import function
from adev_jax.core.struct import Struct
from adev_jax.errors import ParameterError
from adev_jax.transforms.arguments import Static, partition

_CACHE: dict[Hashable, dict[Hashable, Any]] = {}


class Fault(Struct):
    """Zero, or the number of the message for a parameter that is outside its domain."""

    static = ("messages",)

    def __init__(self, code: Array, messages: Sequence[str]) -> None:
        self.code, self.messages = code if messages else None, tuple(messages)

    def poison(self, tree: Any) -> Any:
        """`tree`, with NaN for its floats and their derivatives if there is a fault."""
        if self.code is None:
            return tree
        factor = jnp.where(self.code > 0, jnp.nan, 1.0)
        return jax.tree.map(lambda x: x * factor.astype(x.dtype) if is_inexact(x) else x, tree)


def compiled(transform: Callable[..., Any], program: Callable[..., Any], options: Hashable) -> Any:
    """`transform(program, options, ...)` under `jit`. It must return a result and a `Fault`."""
    function("The program", program)
    cache, reference = _entry(program)
    if (jitted := cache.get((transform, options))) is None:
        staged = partial(_staged, transform, reference, options)
        staged.__name__ = getattr(program, "__name__", "program")  # type: ignore[attr-defined]
        jitted = cache[transform, options] = jax.jit(staged, static_argnums=0)

    def call(*args: Any, **kwargs: Any) -> Any:
        traced, static = partition((args, kwargs))
        result, fault = jitted(static, traced)
        code = fault.code
        if code is not None and not isinstance(code, jax.core.Tracer) and (code := _read(code)):
            raise ParameterError(fault.messages[code - 1])
        return result

    call.program = program  # type: ignore[attr-defined]  # Keeps it alive, as the cache does not.
    return call


def _read(code: Array) -> int:
    return int(code if code.is_fully_addressable else code.addressable_data(0))


def _staged(transform: Any, reference: Any, options: Any, static: Static, traced: Any) -> Any:
    args, kwargs = static.merge(traced)
    return transform(reference(), options, *args, **kwargs)


def _entry(program: Any) -> tuple[dict[Hashable, Any], Callable[[], Any]]:
    """The cache of a program, and a reference to it that lets it die."""
    owner = getattr(program, "__self__", None)
    method = getattr(program, "__func__", None) if owner is not None else None
    key = (id(owner), id(method)) if method else id(program)
    if (cache := _CACHE.get(key)) is None:
        try:
            kind: Any = weakref.WeakMethod if method else weakref.ref
            cache = {"reference": kind(program, lambda _: _CACHE.pop(key, None))}
        except TypeError:
            return {}, lambda: program
        _CACHE[key] = cache
    return cache, cache["reference"]
