"""A form is a Python value with holes in it for arrays. Two values unify to one that fits both.

Whatever the two have in common stays out of the holes, so a shape or a string stays what it is.
"""

import enum
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from adev_jax.core.arrays import type_of
from adev_jax.core.compat import convert, is_of_this_trace
from adev_jax.python.running.variables import session

ABSENT = object()
"""A value that will not be read, and so fits any form."""

_COMPARABLE = (bool, int, float, complex, str, bytes, range)


class Mismatch(Exception):
    """No form fits both values. The message describes them."""


@dataclass(frozen=True)
class Hole:
    """The place of an array."""

    type: jax.ShapeDtypeStruct


@dataclass(frozen=True, eq=False)
class Node:
    """One level of a pytree. A dict's structure is its keys, in the order that JAX would lose."""

    structure: Any
    children: list[Any]

    @staticmethod
    def of(x: Any) -> "Node | None":
        """The top level of a value or a form, or None for a leaf."""
        if x is None or isinstance(x, Node):
            return x
        if type(x) is dict:
            return Node(list(x), list(x.values()))
        if type(x) is defaultdict:
            return Node((x.default_factory, list(x)), list(x.values()))
        children, structure = jax.tree.flatten(x, is_leaf=lambda child: child is not x)
        return None if children and children[0] is x else Node(structure, children)


def leaves(value: Any) -> Iterator[Any]:
    """The leaves of a value."""
    if not (node := Node.of(value)):
        yield value
    for child in node.children if node else ():
        yield from leaves(child)


def hollow(value: Any, tracers: list[Array]) -> Any:
    """`value`, with a hole for each tracer of the innermost trace. Those go to `tracers`."""
    if is_of_this_trace(value):
        tracers.append(value)
        return Hole(_type(value))
    if node := Node.of(value):
        count = len(tracers)
        children = [hollow(child, tracers) for child in node.children]
        if len(tracers) > count:
            return Node(node.structure, children)
    return value


def fill(form: Any, arrays: Iterator[Any]) -> Any:
    """The value that has the next of `arrays` in each hole."""
    if isinstance(form, Hole):
        if isinstance(array := next(arrays), jax.core.Tracer):
            session().chosen[id(array)] = array
        return array
    if not isinstance(form, Node):
        return form
    children = [fill(child, arrays) for child in form.children]
    if isinstance(form.structure, list):
        return dict(zip(form.structure, children, strict=True))
    if isinstance(form.structure, tuple):
        factory, keys = form.structure
        return defaultdict(factory, zip(keys, children, strict=True))
    return form.structure.unflatten(children)


def at_holes(form: Any, value: Any = ABSENT) -> Iterator[tuple[Hole, Any]]:
    """Each hole of a form, and what a value that fits has there."""
    if isinstance(form, Hole):
        yield form, value
    elif isinstance(form, Node):
        node = Node.of(value)
        for i, child in enumerate(form.children):
            yield from at_holes(child, node.children[i] if node else ABSENT)


def cast(hole: Hole, value: Any) -> Array:
    """`value`, as an array of the hole's type."""
    like = hole.type
    value = jnp.zeros(like.shape, like.dtype) if value is ABSENT else value
    return value if _type(value) == like else convert(value, like.dtype, like.weak_type)


def unify(a: Any, b: Any) -> Any:
    """The least form that fits both. It is `a` itself if that does."""
    if a is b or (type(a) is type(b) and type(a) in _COMPARABLE and repr(a) == repr(b)):
        return a
    if (x := Node.of(a)) and (y := Node.of(b)) and x.structure == y.structure:
        children = list(map(unify, x.children, y.children))
        same = all(new is old for new, old in zip(children, x.children, strict=True))
        return a if same else Node(x.structure, children)
    if _is_array(a) and _is_array(b) and (hole := _promote(_type(a), _type(b))):
        return a if isinstance(a, Hole) and a == hole else hole
    raise Mismatch(f"{_describe(a)} on one path and {_describe(b)} on another")


def _is_array(x: Any) -> bool:
    if isinstance(x, np.ndarray | np.generic):
        return x.dtype.kind not in "OSUMm"
    return isinstance(x, Hole | Array | int | float | complex) and not isinstance(x, enum.Enum)


def _type(x: Any) -> jax.ShapeDtypeStruct:
    return x.type if isinstance(x, Hole) else type_of(x)


def _promote(a: jax.ShapeDtypeStruct, b: jax.ShapeDtypeStruct) -> Hole | None:
    if a == b:
        return Hole(a)
    if a.shape != b.shape or any(jnp.issubdtype(x.dtype, jax.dtypes.extended) for x in (a, b)):
        return None
    return Hole(_type(jax.eval_shape(jnp.where, True, a, b)))


def _describe(x: Any) -> str:
    if _is_array(x):
        return f"{_type(x).dtype}{list(_type(x).shape)}"
    if node := Node.of(x):
        keys = node.structure[1] if isinstance(node.structure, tuple) else node.structure
        return f"a dict with the keys {keys}, in order," if isinstance(keys, list) else str(keys)
    return repr(x) if x is None or isinstance(x, str | enum.Enum) else f"a `{type(x).__name__}`"
