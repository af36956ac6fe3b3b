"""Compiles a transform once for each program, and raises the faults that a call reports."""

import weakref
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from inspect import ismethod
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from adev_jax.core.arrays import is_inexact
from adev_jax.core.callbacks import all_mappable
from adev_jax.core.checks import function
from adev_jax.core.staging import as_the_user_promotes, marked_jit, promoting
from adev_jax.core.struct import Struct
from adev_jax.errors import ParameterError
from adev_jax.transforms.arguments import Static, partition
from adev_jax.transforms.bindings import Bindings

_CACHE: dict[Hashable, "_Entry"] = {}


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
    jitted = _Entry.of(program).jitted(transform, options)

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


def forget(program: Callable[..., Any]) -> None:
    """Make the next transform of a program trace it afresh."""
    _CACHE.pop(_key(program), None)


def _key(program: Any) -> Hashable:
    return (id(program.__self__), id(program.__func__)) if ismethod(program) else id(program)


class _Entry:
    """The compiled transforms of one program, which is left free to die."""

    def __init__(self, reference: Callable[[], Any]) -> None:
        self._program = reference
        self._bindings: Bindings | None = Bindings(reference())
        """What every trace so far has read, or None if they differ."""
        self._jitted: dict[Hashable, Any] = {}

    @classmethod
    def of(cls, program: Any) -> "_Entry":
        key = _key(program)
        if (entry := _CACHE.get(key)) is None or not entry._is_current():
            try:
                kind: Any = weakref.WeakMethod if ismethod(program) else weakref.ref
                entry = _CACHE[key] = cls(kind(program, partial(_CACHE.pop, key)))
            except TypeError:
                return cls(lambda: program)
        return entry

    def jitted(self, transform: Any, options: Hashable) -> Any:
        if (transform, options) not in self._jitted:
            name = getattr(self._program(), "__name__", "program")
            staged = partial(self._staged, transform, options)
            self._jitted[transform, options] = marked_jit(staged, name, static_argnums=0)
        return self._jitted[transform, options]

    def _is_current(self) -> bool:
        return self._bindings is not None and self._bindings.hold_for(self._program())

    def _staged(self, transform: Any, options: Any, static: Static, traced: Any) -> Any:
        (args, kwargs), was_current = static.merge(traced), self._is_current()
        program = as_the_user_promotes(self._program())
        with promoting(), all_mappable():
            result = transform(program, options, *args, **kwargs)
        # What the program changes itself, such as a count of its calls, is no reason to retrace.
        self._bindings = Bindings(self._program()) if was_current else None
        return result
