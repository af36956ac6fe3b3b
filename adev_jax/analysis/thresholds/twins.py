"""Finds operations that test the same boundary, as `x > c` and `c >= x` do."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from adev_jax.analysis.catalogue import COMPARISONS
from adev_jax.analysis.constants import fill
from adev_jax.core.graph import Block, Op, Var


class Twins:
    """Numbers the variables, so that two with one number have one value and one tangent."""

    def __init__(self, block: Block) -> None:
        self._numbers: dict[Var, int] = {}
        table: dict[Hashable, int] = {}
        for node in block.walk():
            if not isinstance(node, Op) or node.body or node.eqn.effects:
                continue
            ins, out = tuple(map(self.number, node.ins)), node.outs[:1]
            if node.name == "convert_element_type" and node.ins[0].dtype == out[0].dtype:
                self._numbers[out[0]] = ins[0]
            elif (key := _key(node, ins)) is not None:
                for i, var in enumerate(node.outs):
                    self._numbers[var] = table.setdefault((key, i), var.id)

    def number(self, var: Var) -> Any:
        """The number of a variable."""
        if var.node is None and (value := fill(var)) is not None:
            return value, var.shape, np.dtype(var.dtype)
        return self._numbers.get(var, var.id)

    def boundary(self, node: Op) -> Hashable:
        """A key that two operations share only if they have the same boundaries."""
        ins = tuple(map(self.number, node.ins))
        return node.within, frozenset(ins) if node.name in COMPARISONS else _key(node, ins) or node


def _key(node: Op, ins: tuple[Any, ...]) -> Hashable | None:
    key = node.name, ins, tuple(sorted(node.params.items()))
    try:
        hash(key)
    except TypeError:
        return None
    return key
