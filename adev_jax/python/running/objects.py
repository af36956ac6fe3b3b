"""What a Python object holds, as far as that can be seen from outside it."""

import array
import gc
import itertools
import operator
import pickle
import random
import sys
import sysconfig
import types
import zlib
from collections import deque
from collections.abc import Iterator
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from adev_jax.core.source import Frame

MAX_BYTES = 2**24
"""A NumPy array that is larger is not read."""

_COLLECTIONS = (list, tuple, set, frozenset, deque)
_HOLDERS = (partial, property, staticmethod, classmethod, cached_property, types.MethodType)
_OPEN = ("types", "collections", "argparse", "queue", "contextlib")


def parts(x: Any) -> list[Any]:
    """The objects that `x` refers to. If it is mutated, they or its `stamp` change."""
    if isinstance(x, dict):
        return [*itertools.chain(*x.items()), *_attributes(x)]
    if isinstance(x, _COLLECTIONS):
        return [*x, *_attributes(x)]
    if isinstance(x, np.ndarray):
        return list(x.flat) if x.dtype == object else []
    if isinstance(x, types.BuiltinMethodType):
        return [x.__self__]
    if isinstance(x, type):
        return _members(x) if is_users(x.__module__) else []
    if isinstance(x, _HOLDERS) or (isinstance(x, Iterator) and is_standard(type(x).__module__)):
        return gc.get_referents(x)
    return _attributes(x)


def stamp(x: Any) -> Any:
    """The state of `x` that is held in no other object."""
    if isinstance(x, np.ndarray):
        is_read = x.flags.writeable and x.nbytes <= MAX_BYTES
        return x.shape, is_read and zlib.crc32(x.tobytes())
    if isinstance(x, bytearray | array.array):
        return bytes(x)
    if isinstance(x, np.random.Generator):
        return repr(x.bit_generator.state)
    if isinstance(x, np.random.RandomState):
        return pickle.dumps(x.get_state(legacy=False))
    if type(x) is random.Random:
        return x.getstate()
    if isinstance(x, types.GeneratorType):
        return x.gi_frame and x.gi_frame.f_lasti
    if isinstance(x, itertools.count):
        return repr(x)
    return operator.length_hint(x) if isinstance(x, Iterator) else None


def is_users(module: str | None) -> bool:
    """Whether a module is neither Python's own nor in an installed package."""
    return not is_standard(module) and _package(_file(module)) is None


def _file(module: str | None) -> str:
    return getattr(sys.modules.get(module or ""), "__file__", None) or ""


@cache
def _package(file: str) -> str | None:
    return Frame(file, 0, "").package


@cache
def is_standard(module: str | None) -> bool:
    """Whether a module is part of Python."""
    file = _file(module)
    is_shadowed = file and not file.startswith(sysconfig.get_path("stdlib"))
    return (module or "").partition(".")[0] in sys.stdlib_module_names and not is_shadowed


def _members(kind: type) -> list[Any]:
    own = (x for name, x in vars(kind).items() if callable(x) or not name.startswith("__"))
    return [*own, *kind.__bases__]


def _attributes(x: Any) -> list[Any]:
    kind, module = type(x), str(type(x).__module__)
    if module.startswith(("jax.", "jaxlib.", "adev_jax.python.")) or (
        is_standard(module) and module not in _OPEN
    ):
        return [x.__wrapped__] if callable(x) and hasattr(x, "__wrapped__") else []
    found: list[Any] = [kind]
    for name, value in vars(x).items() if kind.__dictoffset__ else ():
        if not _is_cache(kind, name):
            found += name, value
    for base in kind.__mro__:
        if "__slots__" in vars(base):
            slots = (k for k, v in vars(base).items() if isinstance(v, types.MemberDescriptorType))
            found += (getattr(x, name, None) for name in slots)
    return found


def _is_cache(kind: type, name: str) -> bool:
    """Whether an attribute is filled in by something like `cached_property`."""
    member = next((vars(base)[name] for base in kind.__mro__ if name in vars(base)), None)
    is_lazy = hasattr(member, "__get__") and not hasattr(member, "__set__")
    return is_lazy and not isinstance(member, types.FunctionType)
