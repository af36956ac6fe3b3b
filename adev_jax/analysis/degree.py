"""In which inputs a variable is affine."""

from collections.abc import Mapping

from adev_jax.analysis.catalogue import rearranges
from adev_jax.analysis.constants import fill
from adev_jax.analysis.flow import Flow
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Draw, Op, Var

Parts = frozenset[str]
"""The kinds of summand in a variable: `CONSTANT`, `NONLINEAR`, or linear in a named input."""
CONSTANT, NONLINEAR = "constant", "nonlinear"
_CONSTANT = frozenset([CONSTANT])
_SUMS = {
    "add", "add_any", "convert_element_type", "cumsum", "neg", "reduce_sum", "scatter-add",
    "select_n", "sub",
}  # fmt: skip


class Degrees(Flow[Parts]):
    """The parts of every variable. The outputs of each draw are named inputs."""

    nothing: Parts = frozenset()

    def __init__(self, named: Mapping[Var, str]) -> None:
        super().__init__()
        self.named = named

    def __getitem__(self, var: Var) -> Parts:
        if var in self.named:
            return frozenset([self.named[var]])
        if fill(var) == 0:
            return self.nothing
        return self.facts.get(var, self.nothing if var.node else _CONSTANT)

    def join(self, a: Parts, b: Parts) -> Parts:
        return a | b

    def draw(self, node: Draw) -> Parts:
        return _CONSTANT

    def decided_by(self, predicate: Var) -> Parts:
        return self.nothing if self[predicate] <= _CONSTANT else frozenset([NONLINEAR])

    def op(self, node: Op) -> list[Parts]:
        return [self._parts(node)] * len(node.outs)

    def _parts(self, node: Op) -> Parts:
        parts = [self[var] for var in node.ins]
        varying = [i for i, x in enumerate(parts) if x - _CONSTANT]
        if (node.name in _SUMS or rearranges(node)) and is_inexact(node.outs[0]):
            summands = [x for x, var in zip(parts, node.ins, strict=True) if is_inexact(var)]
            if all(is_inexact(node.ins[i]) for i in varying):
                return self.join_all(summands or parts)
        if not varying:
            return _CONSTANT
        if len(varying) == 1 and (
            node.name in ("mul", "dot_general") or (node.name, *varying) == ("div", 0)
        ):
            return parts[varying[0]]
        return frozenset([NONLINEAR])
