"""Which keys a variable holds.

An *origin* is a variable whose keys get names of their own: the result of `random_key`, `split` or
`fold_in`, a carry, or a choice among keys. Every other variable that holds keys is a *view* of one
origin. Keys are named by their words, so that raw key data can be followed too.
"""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from adev_jax.analysis.catalogue import rearranges
from adev_jax.analysis.constants import fill
from adev_jax.analysis.flow import Flow
from adev_jax.analysis.keys.samplers import is_key
from adev_jax.analysis.keys.tables import Tables, applied, loops_around, widened
from adev_jax.core.graph import Block, Cond, Draw, Loop, Node, Op, Var

DERIVING = "random_fold_in", "random_split"
_WORDS = 2
_MOVING = {
    "broadcast_in_dim", "dynamic_slice", "gather", "reshape", "rev", "slice", "split", "squeeze",
    "tile", "transpose", "unstack",
}  # fmt: skip
"""These rearrange their first input, at the indices that the others give."""

Branches = frozenset[tuple[Hashable, int]]
"""Pairs of a selector and the value that it must have."""


class View(NamedTuple):
    """Keys of one origin."""

    origin: Var
    names: np.ndarray
    """The number of each key's first word in the origin, laid out as a `Table`'s values are."""
    branches: Branches = frozenset()
    """The branches of batched `cond`s, outside which nothing that comes of it counts."""


def passes_keys(node: Node) -> bool:
    """Whether a node hands keys on without drawing from them."""
    names = (*DERIVING, "random_clone", "random_unwrap", "random_wrap", "select_n")
    return not isinstance(node, Draw) and (
        not isinstance(node, Op) or node.name in names or rearranges(node)
    )


def branches_around(nodes: Iterable[Node], inner: Node | Var) -> Branches:
    """The branches of these nodes that something is in."""
    conds = (x for x in nodes if isinstance(x, Cond))
    return frozenset((x, i) for x in conds for i, b in enumerate(x.branches) if inner.id in b.ids)


class Holders(Flow[bool]):
    """Whether each variable may hold a key that comes from `random_key`, or its data."""

    nothing = False

    def __init__(self, block: Block) -> None:
        super().__init__()
        self.run(block)

    def join(self, a: bool, b: bool) -> bool:
        return a or b

    def op(self, node: Op) -> list[bool]:
        holds = passes_keys(node) and any(self[var] for var in node.ins)
        return [holds and (is_key(var) or var.dtype == jnp.uint32) for var in node.outs]

    def draw(self, node: Draw) -> bool:
        return node.site.rule.gives_keys

    def decided_by(self, predicate: Var) -> bool:
        return False


class Views:
    """The view of each variable that holds keys."""

    def __init__(self, block: Block, tables: Tables) -> None:
        self.tables, self.holds, self._views = tables, Holders(block), dict[Var, View]()

    def __getitem__(self, var: Var) -> View:
        if var not in self._views:
            self._views[var] = (self._find(var) if self.holds[var] else None) or _own(var)
        return self._views[var]

    def may_repeat(self, origin: Var) -> bool:
        """Whether an origin may hold one key twice."""
        copies = isinstance(node := origin.node, Op) and node.name in ("gather", "pad")
        return copies and origin.size > (1 if is_key(origin) else _WORDS)

    def _find(self, var: Var) -> View | None:
        node = var.node
        if isinstance(node, Loop):
            return self._in_loop(node, var)
        if not isinstance(node, Op) or node.name in DERIVING:
            return None
        if node.name == "select_n":
            return self._guarded(node) if len(set(node.ins[1:])) == 1 else None
        i = node.outs.index(var)
        first = node.ins[i if node.name == "optimization_barrier" else 0]
        view, indices = self[first], [] if node.name == "optimization_barrier" else node.ins[1:]
        names = widened(view.names, first, len(loops_around(node)))
        if node.name == "random_wrap":
            return view._replace(names=names[..., 0])
        if node.name == "random_unwrap":
            return view._replace(names=names[..., None] + np.arange(_WORDS, dtype=names.dtype))
        if node.name not in _MOVING:
            return view._replace(names=names) if first.shape == var.shape and not indices else None
        found = [x.values for y in indices if (x := self.tables[y]) and x.is_listed]
        if len(found) < len(indices):
            return None
        changes = {"fill_value": 0} if node.name == "gather" else {}
        return view._replace(names=applied(node, [view.names, *found], **changes)[i])

    def _in_loop(self, loop: Loop, var: Var) -> View | None:
        inside, depth = var in loop.body.ins, len(loops_around(loop))
        i = (loop.body.ins if inside else loop.outs).index(var)
        if i >= loop.carries and not inside:
            return None
        if i < loop.carries and loop.body.outs[i] is not loop.body.ins[i]:
            return None
        view = self[loop.ins[i]]
        names = widened(view.names, loop.ins[i], depth)
        return view._replace(
            names=names if i >= loop.carries else widened(names, var, depth + inside)
        )

    def _guarded(self, select: Op) -> View:
        """To batch a `cond`, JAX gives branch `i` its keys as `select(index == i, key, key)`."""
        view, test = self[select.ins[1]], select.ins[0].node
        while isinstance(test, Op) and test.name == "broadcast_in_dim":
            test = test.ins[0].node
        by_jax = any(".control_flow.conditionals." in x for x in select.source.library_calls)
        if not by_jax or not isinstance(test, Op) or test.name != "eq":
            return view
        # Branches exclude each other within a lane, so each key must be in one and the same lane.
        if (i := fill(test.ins[1])) is None or len(np.unique(view.names)) < view.names.size:
            return view
        selector = test.ins[0], view.names.shape, view.names.tobytes()
        return view._replace(branches=view.branches | {(selector, int(i))})


def _own(var: Var) -> View:
    names = np.arange(var.size, dtype=np.int32) * (_WORDS if is_key(var) else 1)
    return View(var, names.reshape((1,) * len(loops_around(var)) + var.shape))
