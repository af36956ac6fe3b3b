"""Lines a parameter of a sampler up with its result, wherever `vmap` has put their axes."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from adev_jax.analysis.credit.reach import Reach, Reaches
from adev_jax.analysis.credit.ties import NOW, Tie
from adev_jax.core.arrays import Shape
from adev_jax.core.graph import Block, Node, Op, Var

_PARAMETER: Any = object()


class Aligned(NamedTuple):
    """A parameter, and the shape that it takes with its long axes in the given order."""

    var: Var
    order: tuple[int, ...]
    shape: Shape

    def of(self, x: Any) -> Any:
        """The value of the parameter, in that shape."""
        return x.transpose(self.order).reshape(self.shape)


class _AnyPath(Reaches):
    """Within one sampler all paths agree on the axes, so the one that keeps most tells them."""

    def join(self, a: Reach, b: Reach) -> Reach:
        return max(a, b, key=_known)

    def op(self, node: Op) -> list[Reach]:
        if node.name in ("random_gamma", "random_poisson"):
            return [self[node.ins[1]]]
        if node.name == "call_hi_primitive" and node.ins[-1].shape == node.outs[0].shape:
            return [self[node.ins[-1]]]  # The search of `choice`, laid out as what it looks for.
        return super().op(node)


def _known(reach: Reach) -> int:
    return sum(math.prod(x.size for x in ties if x.lags == NOW) for ties in reach.values())


def aligned(var: Var, nodes: Sequence[Node], out: Var, own_axis: int | None) -> Aligned | None:
    """How `var` lies along `out`, which these nodes compute. `own_axis` goes after those axes."""
    axes = [i for i, n in enumerate(var.shape) if n > 1 and i != own_axis]
    targets: dict[int, Any] = {}
    if axes:
        flow = _AnyPath(Block(), {}, ())
        flow.facts[var] = {_PARAMETER: frozenset(Tie(i, 1, i, 1, var.shape[i]) for i in axes)}
        flow.run(Block(nodes=[x for x in nodes if x.id > var.id or x.blocks]))
        ties = (x for x in flow[out].get(_PARAMETER, ()) if isinstance(x.axis, int))
        whole = lambda x: x.lags == NOW and var.shape[x.source] == x.size == out.shape[x.axis]
        targets = {x.source: x.axis for x in filter(whole, ties)}
    if len(set(targets.values())) < len(axes):
        return None
    shape = [n if i in targets.values() else 1 for i, n in enumerate(out.shape)]
    if own_axis is not None:
        targets[own_axis] = len(shape)
        shape.append(var.shape[own_axis])
    order = np.argsort([targets.get(i, -1) for i in range(len(var.shape))], kind="stable")
    return Aligned(var, tuple(map(int, order)), tuple(shape))
