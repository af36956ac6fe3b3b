"""Takes a carry out of a choice among sums, so that it can be seen to be a total.

`where(done, total, total + cost)` becomes `total + where(done, 0, cost)`, and so does a `cond`.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import lax

from adev_jax.analysis.constants import is_real
from adev_jax.core.graph import Block, Cond, Op, Scan, Var
from adev_jax.core.load import Cursor
from adev_jax.core.rewrite import Bundle, Rewriter, prune

_DEPTH = 8
_Sum = tuple[Var, list[tuple[int, Var]]]
"""A carry, and what is added to it, with the signs."""


class Factoring(Rewriter):
    """`block` is the new program."""

    def __init__(self, block: Block) -> None:
        super().__init__()
        self.block = self.rewritten(block)
        prune(self.block)

    def op(self, at: Cursor, node: Op) -> list[Bundle]:
        if node.name != "select_n" or not (sums := _sums(self.copies(node.ins[1:]))):
            return super().op(at, node)
        rests = [_rest(at, x) for x in sums]
        return [
            [at.apply(lambda x, *xs: x + lax.select_n(*xs), sums[0][0], self[node.ins[0]], *rests)]
        ]

    def cond(self, at: Cursor, node: Cond) -> None:
        super().cond(at, node)
        new = at.block.nodes[-1]
        for i, var in enumerate(node.outs):
            if sums := _sums([branch.outs[i] for branch in new.blocks]):
                for branch, own in zip(new.blocks, sums, strict=True):
                    branch.outs[i] = _rest(at.enter(new, branch), own)
                self.bundles[var] = [at.apply(lax.add, sums[0][0], new.outs[i])]


def _sums(cases: Sequence[Var]) -> list[_Sum]:
    """Each case as a sum on one and the same carry, if they all are that."""
    each = [dict(_as_sums(var, _DEPTH)) for var in cases]
    shared = (carry for carry in each[0] if all(carry in other for other in each))
    return next(([(carry, x[carry]) for x in each] for carry in shared), [])


def _as_sums(var: Var, depth: int) -> list[_Sum]:
    node = var.node
    if isinstance(node, Scan) and var in node.body.ins[: node.carries]:
        return [(var, [])] if is_real(var) and var.dtype != bool else []
    if not depth or not isinstance(node, Op):
        return []
    if node.name == "convert_element_type" and node.ins[0].dtype == var.dtype:
        return _as_sums(node.ins[0], depth - 1)
    ways = {"add": [(0, 1), (1, 1)], "sub": [(0, -1)]}.get(node.name, [])
    inner = ((i, sign, x) for i, sign in ways for x in _as_sums(node.ins[i], depth - 1))
    return [
        (x, [*more, (sign, node.ins[1 - i])])
        for i, sign, (x, more) in inner
        if x.shape == var.shape
    ]


def _rest(at: Cursor, of: _Sum) -> Var:
    carry, more = of

    def rest(values: list[jnp.ndarray]) -> jnp.ndarray:
        signed = (x if sign > 0 else -x for (sign, _), x in zip(more, values, strict=True))
        return sum(signed, jnp.zeros(carry.shape, carry.dtype))

    return at.apply(rest, [x for _, x in more])
