"""The whole numbers that a variable can take, over all the steps of the loops around it.

A step of a loop is tried on each value of one carry, with the others at their whole ranges. So
`x + (x < 9)` stays below ten. Overflow and indices out of bounds are ignored here; a run checks
that no state leaves its range.
"""

from collections.abc import Mapping

import numpy as np

from adev_jax.analysis.chains.arithmetic import WHOLE, Range, anything, hull, result, selected
from adev_jax.analysis.chains.sources import is_an_index
from adev_jax.analysis.constants import is_real
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Cond, Const, Draw, Op, Scan, Var, parents, reachable

_MAX_DEPTH = 150
Known = dict[Var, Range | None]


class Ranges:
    """Works back from a variable on demand. A carry of more than `limit` values has no bound."""

    def __init__(self, limit: int) -> None:
        self.limit, self._known = limit, Known()

    def of(self, var: Var, depth: int = 0) -> Range | None:
        """The range of a variable, or None if it may not be whole."""
        if var not in self._known:
            fits = is_real(var) and var.size and depth < _MAX_DEPTH
            self._known[var] = (self._find(var, depth + 1) if fits else None) or anything(var)
        return self._known[var]

    def _find(self, var: Var, depth: int) -> Range | None:
        node, of = var.node, lambda x: self.of(x, depth)
        if isinstance(var, Const):
            values = np.asarray(var.value, np.float64)
            return Range(values.min(), values.max()) if (values == values.round()).all() else None
        if isinstance(node, Draw):
            law = node.site.rule.law
            return Range(0, law.support_size - 1) if is_an_index(law) else None
        if isinstance(node, Cond):
            index, *cases = map(of, parents(var))
            return selected(index or WHOLE, cases)
        if isinstance(node, Scan):
            i = (node.body.ins if var in node.body.ins else node.outs).index(var)
            if i >= node.carries:
                return hull(of(parents(var)[0]))
            return self._carried(node, node.body.ins[i])
        if not isinstance(node, Op):
            return None
        if node.body and node.name != "jit":
            # A custom rule can give a whole number a tangent, as a straight-through `round` does.
            may_move = is_inexact(var) and not all(map(of, node.ins))
            return None if may_move else of(node.body.outs[node.outs.index(var)])
        return result(node, var, list(map(of, node.ins)))

    def _carried(self, scan: Scan, carry: Var) -> Range | None:
        body, n = scan.body, scan.carries
        behind = set(reachable([carry], lambda x: parents(x) if x.id in body.ids else []))
        ends = {x: y for x, y in zip(body.ins[:n], body.outs, strict=False) if x in behind}
        now = {x: hull(self.of(scan.ins[body.ins.index(x)])) for x in ends}
        for _ in range(scan.length):
            before, now = now, {x: self._after(scan, now, x, y) for x, y in ends.items()}
            if now == before or now[carry] in (None, WHOLE):
                break
        return now[carry]

    def _after(self, scan: Scan, now: Known, carry: Var, end: Var) -> Range | None:
        if (own := now[carry]) is None or own == WHOLE:
            return own
        if not own.high - own.low < self.limit:
            return WHOLE
        cases = np.arange(own.low, own.high + 1)
        return hull(own, _Step(self, scan, {**now, carry: Range(cases, cases)}).of(end))


class _Step(Ranges):
    """The ranges within one step of a loop, given those of its carries."""

    def __init__(self, outer: Ranges, scan: Scan, carries: Mapping[Var, Range | None]) -> None:
        self.limit, self._known, self._outer, self._scan = outer.limit, dict(carries), outer, scan

    def _find(self, var: Var, depth: int) -> Range | None:
        inside = self._scan in var.within
        return super()._find(var, depth) if inside else hull(self._outer.of(var, depth))


def stride(ranges: Ranges, var: Var, start: Var, depth: int = 0) -> Range | None:
    """The range of `var - start`, if `var` is made by adding to `start`."""
    node, back = var.node, lambda x: stride(ranges, x, start, depth + 1)
    if var is start:
        return Range(0, 0)
    if depth > 16 or var.dtype != start.dtype:
        return None
    if isinstance(node, Cond) or (isinstance(node, Op) and node.name == "select_n"):
        return hull(*map(back, parents(var)[1:]))
    if not isinstance(node, Op) or node.name not in ("add", "convert_element_type", "sub"):
        return None
    for i, x in enumerate(node.ins[: 1 + (node.name == "add")]):
        if x.shape == var.shape and (found := back(x)):
            return result(
                node, var, [found if i == j else ranges.of(y) for j, y in enumerate(node.ins)]
            )
    return None
