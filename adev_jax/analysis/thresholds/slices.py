"""Slices: the deterministic steps that lead to some values, which can be made again elsewhere."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from jax import lax

from adev_jax.core.graph import Cond, Const, Cost, Op, Var, parents, reachable
from adev_jax.core.load import Cursor, load_op


@dataclass(frozen=True)
class Slice:
    """The steps behind `outs`, back to the variables that are `given`, a draw or a loop."""

    outs: Sequence[Var]
    given: Callable[[Var], bool]

    def _behind(self, var: Var) -> list[Var]:
        node = var.node
        if self.given(var):
            return []
        if isinstance(node, Cond):
            return parents(var) if _is_plain(node) else []
        if guarded := unguarded(var):
            return [guarded]
        return node.ins if node and _is_pure(node) else []

    @cached_property
    def _variables(self) -> list[Var]:
        return reachable(self.outs, self._behind)

    @cached_property
    def made(self) -> list[Var]:
        """The variables that it computes, each after all that it is computed from."""
        made = (var for var in self._variables if not self.given(var) and _can_make(var))
        last = lambda var: (
            max(max(b.ids, default=0) for b in var.node.blocks) if var.node.blocks else 0
        )
        return sorted(made, key=lambda var: (max(var.id, last(var)), -len(var.within), var.id))

    @cached_property
    def leaves(self) -> list[Var]:
        """The variables that it reads."""
        made = set(self.made)
        return [x for x in self._variables if x not in made and not isinstance(x, Const)]

    def append(self, at: Cursor, leaves: Mapping[Var, Var]) -> list[Var]:
        """Make it again from these leaves. A `cond` becomes a selection among its branches."""
        new = dict(leaves)
        copy = lambda var: var if isinstance(var, Const) else new[var]
        for var in self.made:
            node = var.node
            assert node is not None
            here = replace(at.like(node), checkpoints=at.checkpoints)
            if guarded := unguarded(var):
                new[var] = copy(guarded)
            elif isinstance(node, Cond):
                new[var] = here.apply(lax.select_n, *map(copy, parents(var)))
            elif var not in new and isinstance(node, Op):
                new.update(
                    zip(node.outs, load_op(here, node.eqn, list(map(copy, node.ins))), strict=True)
                )
        return list(map(copy, self.outs))


def unguarded(var: Var) -> Var | None:
    """`x`, if `var` is `where(taken, x, stop_gradient(x))`, as JAX writes to batch a `cond`."""
    if not isinstance(node := var.node, Op) or node.name != "select_n" or len(node.ins) != 3:
        return None
    stop, x = node.ins[1].node, node.ins[2]
    return x if isinstance(stop, Op) and stop.name == "stop_gradient" and stop.ins[0] is x else None


def _is_pure(node: object) -> bool:
    return isinstance(node, Op) and not node.eqn.effects


def _is_plain(cond: Cond) -> bool:
    """Whether the branches compute their results without draws or loops."""
    nodes = (node for branch in cond.branches for node in branch.walk())
    return all(_is_pure(node) or isinstance(node, Cond | Cost) for node in nodes)


def _can_make(var: Var) -> bool:
    return _is_plain(var.node) if isinstance(var.node, Cond) else _is_pure(var.node)
