"""What follows from the value of some flags, in the lanes in which they have it.

Invariant: a variable that has a value here leads with the axes of the lanes. In such a lane all its
elements have that value, and no tangent.
"""

from collections.abc import Mapping

from adev_jax.analysis.constants import fill
from adev_jax.core.arrays import Shape
from adev_jax.core.graph import Op, Scan, Var

_COPIES = "broadcast_in_dim", "convert_element_type", "copy", "reshape"
_MAX_DEPTH = 16


def root_of(var: Var) -> Var | None:
    """The booleans of which a variable is a copy or the negation."""
    while isinstance(node := var.node, Op):
        is_negation = node.name == "not" or (node.name == "sub" and fill(node.ins[0]) == 1)
        if not is_negation and node.name not in _COPIES:
            break
        var = node.ins[-1]
    return var if var.dtype == bool else None


class Flags:
    """The values that are `given` hold in one pass through the block of a draw."""

    def __init__(self, given: Mapping[Var, bool], lanes: Shape) -> None:
        self._known: dict[Var, bool | None] = dict(given)
        self._lanes, self._is_empty = lanes, not given

    def value(self, var: Var, depth: int = 0) -> bool | None:
        """Whether a variable is one or zero, if it is either."""
        if var not in self._known and depth < _MAX_DEPTH and not self._is_empty:
            fits = var.shape[: len(self._lanes)] == self._lanes and isinstance(var.node, Op)
            self._known[var] = self._find(var, depth + 1) if fits else None
        return self._known.get(var)

    def _find(self, var: Var, depth: int) -> bool | None:
        node = var.node
        assert isinstance(node, Op)
        name, rank = node.name, len(self._lanes)
        if name not in (*_COPIES, "and", "mul", "not", "or", "select_n", "sub"):
            return None
        ins = [self.value(x, depth) for x in node.ins]
        if name in _COPIES:
            axes = node.params.get("broadcast_dimensions") or range(rank)
            is_in_place = tuple(axes[:rank]) == tuple(range(rank))
            return ins[0] if is_in_place and not node.params.get("dimensions") else None
        if name == "select_n":
            return None if ins[0] is None else ins[1 + ins[0]]
        if (name == "not" and var.dtype == bool) or (name == "sub" and fill(node.ins[0]) == 1):
            return None if ins[-1] is None else not ins[-1]
        if name in ("and", "mul") and False in ins:
            return False
        return True if name == "or" and var.dtype == bool and True in ins else None

    def stops(self, parent: Var, child: Var) -> bool:
        """Whether a variable does not depend on one of the inputs of its operation."""
        if not isinstance(node := child.node, Op):
            return False
        if node.name == "select_n" and parent is not node.ins[0]:
            taken = self.value(node.ins[0])
            return taken is not None and node.ins[1 + taken] is not parent
        others = [self.value(x) for x in node.ins if x is not parent]
        if node.name == "or":
            return child.dtype == bool and True in others
        return node.name in ("and", "mul") and False in others

    def lasting(self, scan: Scan) -> "Flags":
        """What holds in all the later steps of a scan, as it does once `done |= ...` is set."""
        ends = dict(zip(scan.body.ins[: scan.carries], scan.body.outs, strict=False))
        given = {x: value for x, end in ends.items() if (value := self.value(end)) is not None}
        while True:
            later = Flags(given, self._lanes)
            kept = {x: value for x, value in given.items() if later.value(ends[x]) == value}
            if kept == given:
                return later
            given = kept
