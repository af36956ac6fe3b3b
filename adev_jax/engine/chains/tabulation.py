"""Computes the table of each variable, over the values of its sources and over all steps at once.

No loop is run here, but for carries that the draws do not reach. The steps of a scan are one more
name, so what is the same in every step is computed once.
"""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.analysis.chains.sources import is_an_index
from adev_jax.analysis.chains.states import State
from adev_jax.core.arrays import is_inexact
from adev_jax.core.compat import rebind
from adev_jax.core.graph import Cond, Const, Cost, Draw, Node, Op, Scan, Var, parents, reachable
from adev_jax.core.load import ASSUME_SMOOTH
from adev_jax.engine.chains.naming import Names
from adev_jax.engine.chains.shields import masked, needs_a_shield, shielded
from adev_jax.engine.chains.tables import Table, lift
from adev_jax.engine.chains.undrawn import Undrawn

_Recipe = tuple[list[Var], Callable[..., Table]]
"""The variables that are read, and a function of their tables."""


class Tabulation:
    """Works back from a variable on demand, to the values that are `given`.

    `occurring` is from the module of that name.
    """

    def __init__(
        self, names: Names, given: Mapping[Var, Any], occurring: Mapping[int, Table]
    ) -> None:
        self.names, self.model, self._occurring = names, names.model, occurring
        self._given, self._tables = set(given), {var: Table(x) for var, x in given.items()}
        own = (x for states in self.model.states.values() for x in states)
        self._states = {var: x for x in own for var in (x.var, x.last)}

    def __getitem__(self, var: Var) -> Table:
        stack = [var]
        while stack:
            if (top := stack.pop()) not in self._tables:
                reads, make = self._recipe(top)
                if missing := [x for x in reads if x not in self._tables]:
                    stack += [top, *missing]
                else:
                    self._tables[top] = make(*(self._tables[x] for x in reads))
        return self._tables[var]

    def stacked(self, var: Var, table: Table) -> Array:
        """A table without sources, with a leading axis for each scan around a variable."""
        scans = (x for x in self._around(var) if isinstance(x, Scan))
        return table.opened(*([self.names.steps(x)] for x in scans), spread=True).value

    def reached(self, node: Node) -> Table:
        """Whether the branches around a node are taken."""
        conds = [x for x in self._around(node) if isinstance(x, Cond)]
        own = [next(i for i, y in enumerate(x.branches) if node.id in y.ids) for x in conds]
        taken = lambda *xs: reduce(jnp.logical_and, map(jnp.equal, xs, own), jnp.array(True))
        return lift(taken, *(self[x.ins[0]] for x in conds))

    def first(self, state: State) -> Table:
        """The first value of a state, if its digits depend on that."""
        return Table(None) if state.start == "known" else self[state.first]

    def _around(self, x: Node | Var) -> list[Node]:
        return [outer for outer in x.within if outer.id in self.model.scope.ids]

    def _recipe(self, var: Var) -> _Recipe:
        node = var.node
        if isinstance(var, Const):
            return [], lambda: Table(var.value)
        if state := self._states.get(var):
            digits = self.names.digits(var, self._occurring.get(var.id))
            return [], lambda: lift(state.value, digits, self.first(state))
        if isinstance(node, Op):
            return node.ins, partial(self._op, node, var)
        if isinstance(node, Draw):
            return [], partial(self._value, node)
        if isinstance(node, Cost):
            if_taken = lambda x, taken: jnp.where(taken, x, 0)
            return node.ins, lambda x: lift(if_taken, x, self.reached(node))
        if isinstance(node, Cond) and self.model.sources[var]:
            return parents(var), partial(lift, _select)
        if isinstance(node, Scan):
            steps, inside = self.names.steps(node), var in node.body.ins
            i = (node.body.ins if inside else node.outs).index(var)
            if inside and i >= node.carries:
                return parents(var), lambda x: x.closed({0: steps})
            if inside:
                return (run := Undrawn(var)).reads, lambda *xs: lift(run, *xs).closed({0: steps})
            if i >= node.carries and self.model.sources[var]:
                return parents(var), lambda x: x.opened([steps], spread=True)
        return (run := Undrawn(var)).reads, partial(lift, run)

    def _op(self, node: Op, var: Var, *ins: Table) -> Table:
        fn: Any = lambda *args: rebind(node.eqn, args)[node.outs.index(var)]
        may_be_idle = any(x.sources for x in ins) or any(isinstance(x, Cond) for x in node.within)
        if may_be_idle and needs_a_shield(node):
            fn = partial(shielded, fn, is_a_log=node.name.startswith("log") and not node.body)
        if node.name == "mul" and is_inexact(var):
            masks = [
                bool(x.sources) and self._is_still(y) for x, y in zip(ins, node.ins, strict=True)
            ]
            fn = partial(masked, fn, masks.index(True)) if sum(masks) == 1 else fn
        with jax.named_scope(ASSUME_SMOOTH) if node.assumed_smooth else nullcontext():
            return lift(fn, *ins)

    def _is_still(self, var: Var) -> bool:
        """Whether a real number is made of whole numbers and constants alone."""
        real = lambda x: filter(is_inexact, parents(x))
        return self._given.isdisjoint(reachable([var], real))

    def _value(self, node: Draw) -> Table:
        digits, [out] = self.names.digits(node), node.outs
        if is_an_index(node.site.rule.law):
            return lift(lambda x: x.astype(out.dtype), digits)
        return self.of_a_law(
            node, lambda law, index: law.outcome(index)[0].astype(out.dtype), digits
        )

    def of_a_law(self, node: Draw, fn: Callable[..., Any], *tables: Table) -> Table:
        """`fn(law, *entries)`, in each lane of a draw."""
        site, n = self.model.sites[node], len(tables)

        def in_lanes(*args: Any) -> Any:
            operands = list(map(jnp.asarray, args[n:]))
            return site.in_lanes(lambda rule, *xs: fn(rule.law, *xs), operands, *args[:n])

        with jax.named_scope(ASSUME_SMOOTH):
            return lift(
                in_lanes, *tables, *(self[x] for x in node.ins[: len(node.ins) - bool(node.live)])
            )


def _select(index: Array, *cases: Array) -> Array:
    return lax.select_n(jnp.clip(index, 0, len(cases) - 1), *cases)
