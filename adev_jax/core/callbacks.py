"""Keeps the engine's own `vmap` and `checkpoint` from showing through a call back into Python."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

from jax.extend.core import JaxprEqn
from jax.interpreters import batching

from adev_jax.core.compat import FOREIGN_CALLS
from adev_jax.core.source import Source
from adev_jax.errors import UnsupportedError

NAMES = frozenset({"debug_callback", "debug_print", "io_callback", "pure_callback"})

_UNMAPPABLE = (
    "Samples and outcomes run side by side, and JAX cannot do that with an `io_callback` that is "
    "ordered, or is in a random branch or loop. Use `pure_callback`, with a seed from "
    "`random_key()` if it is random, or `jax.debug.callback` to log."
)
_mapping: ContextVar[bool] = ContextVar("adev_mapping", default=False)


def mappable(eqn: JaxprEqn) -> JaxprEqn:
    """The equation. A foreign call that says nothing of `vmap` is made once for each lane."""
    return eqn.replace(params=_in_turn(eqn.params)) if eqn.primitive in FOREIGN_CALLS else eqn


@contextmanager
def all_mappable() -> Iterator[None]:
    """The same for the calls in custom derivatives, which JAX traces only when it needs them."""
    token = _mapping.set(True)
    try:
        yield
    finally:
        _mapping.reset(token)


@contextmanager
def refusing_io(source: Source | None) -> Iterator[None]:
    """Turn JAX's refusal to map the `io_callback` at `source` into one of ours."""
    try:
        yield
    except (NotImplementedError, ValueError) as error:
        if source is None or not re.search(r"\bIO\b|[Oo]rdered effects", str(error)):
            raise
        raise UnsupportedError(source.explain(_UNMAPPABLE)) from error


def keeps_results(primitive: Any, *_: Any, **__: Any) -> bool:
    """A policy for `jax.checkpoint`, under which no call is made twice."""
    return primitive in FOREIGN_CALLS


def _in_turn(params: dict[str, Any]) -> dict[str, Any]:
    return params | {"vmap_method": params["vmap_method"] or "sequential"}


def _batch(rule: Callable[..., Any], *args: Any, **params: Any) -> Any:
    return rule(*args, **(_in_turn(params) if _mapping.get() else params))


for _primitive in FOREIGN_CALLS:
    _rules = batching.fancy_primitive_batchers
    _rules[_primitive] = partial(_batch, _rules[_primitive])
