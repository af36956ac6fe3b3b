"""Which line of the user's code an equation came from, and through which library functions."""

import linecache
import os
import re
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from traceback import extract_tb, walk_stack
from typing import Any, NamedTuple

from adev_jax.core.compat import current_traceback

_LIBRARIES = (
    "adev_jax", "jax", "jaxlib", "optax", "chex", "flax", "equinox", "numpyro", "distrax",
    "tensorflow_probability", "gymnax",
)  # fmt: skip
_OURS = ("adev_jax", "jax", "jaxlib")
_PLUMBING = ("contextlib.py", "functools.py")


class Frame(NamedTuple):
    """One call on the stack."""

    file: str
    line: int
    function: str

    @property
    def module(self) -> str | None:
        """The dotted name of the frame's module if it is library code, else None."""
        for name in _LIBRARIES:
            for root in getattr(sys.modules.get(name), "__path__", ()):
                if self.file.startswith(root + os.sep):
                    return name + self.file[len(root) : -len(".py")].replace(os.sep, ".")
        return "" if os.path.basename(self.file) in _PLUMBING else None

    @property
    def package(self) -> str | None:
        """The installed package that the frame is in, or None for the user's own code."""
        if module := self.module:
            return module.partition(".")[0]
        found = re.search(r"(?:site|dist)-packages[/\\](\w+)", self.file)
        return found and found[1]

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"

    def quoted(self) -> str:
        """The location, then the text of the line."""
        text = linecache.getline(self.file, self.line).strip()
        return f"{self}\n    {text}" if text else str(self)


_NOWHERE = Frame("<library code>", 0, "")


def _quoted(frames: list[Frame]) -> str:
    """From the innermost frame on: the first line that is not ours, and the first of no package."""
    theirs = [x for x in frames if x.module != "" and x.package not in _OURS] or [_NOWHERE]
    own = next((x for x in theirs if x.package is None), theirs[0])
    return "\nwhich is called\n  at ".join(x.quoted() for x in dict.fromkeys([theirs[0], own]))


@dataclass(frozen=True, eq=False)
class Source:
    """A traceback, continued by that of the `jit` or loop that encloses it."""

    traceback: Any
    caller: "Source | None" = None

    def _frames(self) -> Iterator[Frame]:
        for frame in self.traceback.frames if self.traceback else ():
            # JAX caches traced bodies, so frames outside one may belong to an earlier caller.
            if self.caller and frame.function_name.startswith("trace_to_jaxpr"):
                break
            yield Frame(frame.file_name, frame.line_num, frame.function_name)
        if self.caller:
            yield from self.caller._frames()

    @cached_property
    def _split(self) -> tuple[list[str], Frame]:
        calls: list[str] = []
        for frame in self._frames():
            if (module := frame.module) is None:
                return calls, frame
            calls += [f"{module}.{frame.function}"] * bool(module)  # Not a decorator's frame.
        return calls, _NOWHERE

    @property
    def library_calls(self) -> list[str]:
        """The library functions between the user's line and the equation, innermost first."""
        return self._split[0]

    @property
    def line(self) -> Frame:
        """The innermost line that is not library code."""
        return self._split[1]

    @property
    def author(self) -> Frame:
        """The innermost line outside JAX."""
        outside = (x for x in self._frames() if x.module != "" and x.package != "jax")
        return next(outside, self.line)

    @property
    def own_line(self) -> Frame:
        """The innermost line that is in no installed package."""
        own = (x for x in self._frames() if x.module is None and x.package is None)
        return next(own, self.line)

    def quoted(self) -> str:
        """The user's line, after the line of the package that it calls, if there is one."""
        return _quoted(list(self._frames()))

    def explain(self, message: str) -> str:
        """An error message that ends with the user's line."""
        return f"{message}\n  at {self.quoted()}"


def here(message: str) -> str:
    """An error message that ends with the user's line that is running now."""
    line = Source(current_traceback()).line
    if not line.line:  # JAX's traceback ends at the innermost trace.
        stack = (Frame(f.f_code.co_filename, n, f.f_code.co_name) for f, n in walk_stack(None))
        line = next((frame for frame in stack if frame.module is None), line)
    return f"{message}\n  at {line.quoted()}"


def where_raised(message: str, error: Exception) -> str:
    """An error message that ends with the user's line at which another error arose."""
    return f"{message}\n  at {_quoted(_frames_of(error)[::-1])}"


def where_repeated(message: str, error: RecursionError) -> str:
    """An error message that ends with the user's line that made the recursive calls."""
    frames = _frames_of(error)
    own = {frame for frame in set(frames) if frame.module is None}
    calls = [a for a, b in pairwise(frames) if a in own and b in own]
    repeated = Counter(calls or [frame for frame in frames if frame in own] or frames)
    return f"{message}\n  at {repeated.most_common(1)[0][0].quoted()}"


def _frames_of(error: Exception) -> list[Frame]:
    return [Frame(f.filename, f.lineno or 0, f.name) for f in extract_tb(error.__traceback__)]
