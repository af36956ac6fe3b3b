"""Which leaves of a model are its parameters, as the library that made it defines them."""

import sys
from collections.abc import Iterator
from typing import Any

import jax


def settings(tree: Any) -> list[bool]:
    """Which leaves are Python numbers in an Equinox module. Only its arrays are parameters."""
    module = _classes("equinox", "Module")
    return [isinstance(x, module) and type(y) in (float, complex) for x, y in _owned(tree, module)]


def state(tree: Any) -> list[bool]:
    """Which leaves belong to NNX and to no `Param`, such as the statistics of a batch."""
    owners, param = _classes("flax.nnx", "Pytree", "Variable"), _classes("flax.nnx", "Param")
    pairs = zip(_owned(tree, owners), _owned(tree, param), strict=True)
    return [isinstance(x, owners) and not isinstance(y, param) for (x, _), (y, _) in pairs]


def is_nnx(x: Any) -> bool:
    """Whether this is a model or a variable of NNX, whose arrays are replaced in place."""
    return isinstance(x, _classes("flax.nnx", "Pytree", "Variable"))


def is_linen(cls: type) -> bool:
    """Whether this is a module of Linen, which calls its `setup` unasked."""
    return issubclass(cls, _classes("flax.linen", "Module"))


def ties(tree: Any) -> list[tuple[Any, Any]]:
    """The pairs of paths that lead to one NNX `Param`. A pytree takes it for two."""
    param, first = _classes("flax.nnx", "Param"), dict[int, Any]()
    found = jax.tree.leaves_with_path(tree, lambda x: isinstance(x, param))
    pairs = [(first.setdefault(id(x), path), path) for path, x in found if isinstance(x, param)]
    return [(a, b) for a, b in pairs if a != b]


def _classes(module: str, *names: str) -> tuple[type, ...]:
    """A package that was never imported has made no model."""
    found = (getattr(sys.modules.get(module), name, None) for name in names)
    return tuple(filter(None, found))


def _owned(tree: Any, classes: tuple[type, ...]) -> Iterator[tuple[Any, Any]]:
    """Each leaf, after the outermost instance of these classes that holds it, or after itself."""
    for node in jax.tree.leaves(tree, lambda x: isinstance(x, classes)):
        leaves = jax.tree.leaves(node) if isinstance(node, classes) else [node]
        yield from ((node, leaf) for leaf in leaves)
