"""Applies the weights and the scores of a ledger to the terms that they reach."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from adev_jax.analysis.credit.ties import Ties
from adev_jax.core.arrays import Shape, as_float
from adev_jax.core.graph import Draw
from adev_jax.engine.crediting.credit import Term
from adev_jax.engine.crediting.spread import PRODUCT, SUM, spread
from adev_jax.engine.crediting.tail import Tail
from adev_jax.engine.running.ledger import Ledger, Slot, entry

_MANY = 16


class Totals:
    """Combines one field of many draws, for term after term.

    Terms of an unrolled program are reached by longer and longer runs of the same draws. Sharing
    the totals of those runs keeps the size of the estimator linear in the size of the program.
    """

    def __init__(self, entries: Mapping[Draw, Array], multiply: bool = False) -> None:
        self.entries = entries
        self.monoid, self.combine = (PRODUCT, operator.mul) if multiply else (SUM, operator.add)
        self.trie: dict[Any, Any] = {}

    @classmethod
    def of(cls, ledger: Ledger, field: str, nodes: Iterable[Draw]) -> "Totals":
        """The totals of a field, over those of these draws that have it."""
        slots = {node: Slot(node, field) for node in nodes}
        entries = {node: ledger[slot.key] for node, slot in slots.items() if slot.key in ledger}
        return cls(entries, multiply=field == "weight")

    def __call__(self, reach: Mapping[Draw, Ties], shape: Shape) -> Array | None:
        """The total for each element of a term, or None if no draw has anything for it."""
        return self.over(reach.items(), shape)

    def over(self, shares: Iterable[tuple[Draw, Ties]], shape: Shape) -> Array | None:
        """The same, where one draw may have several shares, which do not overlap."""
        total, children = None, self.trie
        shares = sorted((x for x in shares if x[0] in self.entries), key=lambda x: x[0].id)
        for node, ties in shares:
            key = node, ties, ties and shape
            if key not in children:
                part = spread(self.entries[node], ties, shape, self.monoid)
                children[key] = part if total is None else self.combine(total, part), {}
            total, children = children[key]
        if total is not None and total.ndim == 0 and len(shares) >= _MANY and self.monoid is SUM:
            return _unfused(total, self.entries[shares[0][0]])
        return total


def _unfused(x: Array, unknown: Array) -> Array:
    """`x`, as the sum of two halves that XLA cannot tell are halves.

    XLA copies a scalar computation into each of its uses, so the cotangent of a total would be
    compiled once for every draw in it. A division of vectors is not copied.
    """
    never = jnp.isnan(unknown).any() & (jnp.arange(2) == 0)
    return (x / jnp.where(never, 1, 2).astype(x.dtype)).sum()


def scaled(x: Array, factor: Array | None) -> Array:
    """`x * factor` in the dtype of `x`."""
    return x if factor is None else x * jnp.asarray(factor, x.dtype)


def values(ledger: Ledger, tail: Tail, terms: Sequence[Term]) -> list[Array]:
    """The terms as they were recorded, ready to be weighted."""
    return [tail.weighable(as_float(entry(ledger, term.slot))) for term in terms]


def weighted(ledger: Ledger, tail: Tail, terms: Sequence[Term], fixed: bool = False) -> list[Array]:
    """The terms times the weights that reach them. With `fixed`, the weights have no tangent."""
    weights = Totals.of(ledger, "weight", {node for term in terms for node in term.reach})
    if fixed:
        weights.entries = {node: lax.stop_gradient(x) for node, x in weights.entries.items()}
    pairs = zip(terms, values(ledger, tail, terms), strict=True)
    return [scaled(x, weights(term.reach, term.shape)) for term, x in pairs]
