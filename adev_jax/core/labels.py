"""Lets a tool tell which node of the graph each equation of an estimate came from.

The label is a named scope, which JAX keeps on the equations of every derivative too.
"""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

import jax
from jax.extend.core import JaxprEqn

from adev_jax.core.graph import Node

_LABEL = re.compile(r"adev_node_(\d+)")
_nodes: ContextVar[dict[int, Node] | None] = ContextVar("nodes", default=None)


@contextmanager
def labelling() -> Iterator[dict[int, Node]]:
    """Turn labels on. Gives the nodes that have run inside, by id."""
    nodes: dict[int, Node] = {}
    token = _nodes.set(nodes)
    try:
        yield nodes
    finally:
        _nodes.reset(token)


def labelled(node: Node) -> AbstractContextManager[Any]:
    """The context in which to run a node."""
    if (nodes := _nodes.get()) is None:
        return nullcontext()
    nodes[node.id] = node
    return jax.named_scope(f"adev_node_{node.id}")


def label_of(eqn: JaxprEqn) -> int | None:
    """The id of the innermost node around an equation, within its own jaxpr."""
    found = _LABEL.findall(str(eqn.source_info.name_stack))
    return int(found[-1]) if found else None
