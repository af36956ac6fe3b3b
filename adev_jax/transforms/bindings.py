"""What a program reads by name, so that a cached trace is not served after that has changed.

The walk follows globals, closure cells and defaults, into the user's functions and containers, and
into those attributes of the user's objects, classes and modules that some code on the way names.
"""

import sys
import sysconfig
import weakref
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from types import FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import jax

from adev_jax.core.source import Frame
from adev_jax.transforms import modules
from adev_jax.transforms.reading import reads

_PLAIN = frozenset({bool, bytes, complex, float, int, str, type(None), jax.tree_util.PyTreeDef})
_CONSTRUCTORS, _CALLED_UNNAMED = ("__init__", "__post_init__"), ("__call__", "__getitem__")
_LONGEST, _MOST = 64, 2048
"""The length of a container that is looked into, and how many values are looked at in all."""


class Bindings:
    """The values that a program can read now. It keeps few of them alive."""

    def __init__(self, program: Any) -> None:
        self._kept = list(map(_keep, _Walk().leaves(program)))

    def hold_for(self, program: Any) -> bool:
        """Whether the program would still read the same values."""
        now = _Walk().leaves(program)
        return len(now) == len(self._kept) and all(map(_is_same, self._kept, now))


class _Weak(weakref.ref[Any]):
    __slots__ = ()


def _keep(x: Any) -> Any:
    with suppress(TypeError):
        return x if type(x) in _PLAIN else _Weak(x)
    return x


def _is_same(kept: Any, x: Any) -> bool:
    if type(kept) is _Weak:
        return x is not None and kept() is x
    return kept is x or (type(x) in _PLAIN and type(kept) is type(x) and kept == x)


class _Walk:
    def __init__(self) -> None:
        self.names: set[str] = set()
        self.spaces: list[tuple[Mapping[Any, Any], set[Any]]] = []
        """Namespaces, and the names in each that have been followed."""
        self.home: str | None = None
        """The package of the program, which is followed even if it is installed."""

    def leaves(self, program: Any) -> list[Any]:
        found: list[Any] = []
        seen, queue = set(), [program]
        while queue:
            for x in queue:
                if len(found) >= _MOST:
                    return found
                found.append(_token(x))
                if type(x) not in _PLAIN and id(x) not in seen:
                    seen.add(id(x))
                    queue += self._parts(x)
            queue = list(self._newly_named())
        return found

    def _newly_named(self) -> Iterator[Any]:
        for space, followed in self.spaces:
            new = sorted((space.keys() & self.names) - followed)
            followed.update(new)
            yield from (space[name] for name in new)

    def _parts(self, x: Any) -> list[Any]:
        if isinstance(x, FunctionType):
            return self._read_by(x)
        if isinstance(x, MethodType):
            return [x.__func__, x.__self__]
        if isinstance(x, partial):
            return [x.func, *x.args, *x.keywords.values()]
        if isinstance(x, property):
            return [x.fget]
        if isinstance(x, staticmethod | classmethod):
            return [x.__func__]
        if isinstance(x, jax.custom_jvp | jax.custom_vjp):
            return list(filter(callable, vars(x).values()))
        if isinstance(x, dict | list | tuple) and len(x) <= _LONGEST:
            return [*x, *x.values()] if isinstance(x, dict) else list(x)
        return self._attributes(x)

    def _attributes(self, x: Any) -> list[Any]:
        """Those that count whether named or not. The others wait in `spaces`."""
        if isinstance(x, type):
            return [space.get(name) for space in self._open(x) for name in _CONSTRUCTORS]
        if isinstance(x, dict):
            self.spaces.append((x, set()))
        elif isinstance(x, ModuleType):
            self.spaces += [(vars(x), set())] if self._follows(x.__name__) else []
        elif self._follows(name := type(x).__module__) or name in ("argparse", "types"):
            members = (item for space in self._open(type(x)) for item in space.items())
            slots = {k: getattr(x, k, None) for k, v in members if type(v) is MemberDescriptorType}
            self.spaces += [(getattr(x, "__dict__", {}), set()), (slots, set())]
        if modules.is_nnx(x):
            leaves, layout = jax.tree.flatten(x)
            return [layout, *leaves]
        return []

    def _open(self, cls: type) -> list[Mapping[str, Any]]:
        spaces: list[Any] = [vars(base) for base in cls.__mro__ if self._follows(base.__module__)]
        if spaces:
            self.names.update(_CALLED_UNNAMED, ["setup"] * modules.is_linen(cls))
            self.spaces += [(space, set()) for space in spaces]
        return spaces

    def _read_by(self, fn: FunctionType) -> list[Any]:
        cells = {}
        for name, cell in zip(fn.__code__.co_freevars, fn.__closure__ or (), strict=True):
            with suppress(ValueError):  # It is empty.
                cells[name] = cell.cell_contents
        if not self._follows(fn.__globals__.get("__name__", "")):
            return list(filter(callable, cells.values()))  # What a library's wrapper was given.
        names, attributes, keys = reads(fn.__code__)
        self.names.update(attributes)
        parts = [fn.__code__, *(fn.__defaults__ or ()), *(fn.__kwdefaults__ or {}).values()]
        for name, x in (*cells.items(), *zip(names, map(fn.__globals__.get, names), strict=True)):
            parts += map(x.get, keys[name]) if name in keys and type(x) is dict else [x]
        return parts

    def _follows(self, module: str) -> bool:
        package = _package(module)
        self.home = package if self.home is None else self.home
        return package is not None and package in ("", self.home)


def _token(x: Any) -> Any:
    """A container or a bound method counts for what is in it."""
    if isinstance(x, dict | list | tuple):
        return len(x)
    return None if isinstance(x, MethodType) else x


@cache
def _package(module: str) -> str | None:
    """The installed package of a module: "" for the user's own, and None for a known library."""
    frame = Frame(getattr(sys.modules.get(module), "__file__", None) or "", 0, "")
    is_standard = frame.file.startswith(sysconfig.get_path("stdlib")) and not frame.package
    if is_standard or frame.module is not None or module in sys.builtin_module_names:
        return None
    return frame.package or ""
