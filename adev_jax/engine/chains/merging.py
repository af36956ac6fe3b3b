"""Rewrites a program, with the means of a chain's terms in the place of its draws.

If the last state is needed whole, it becomes one more draw. The loss is affine in the terms, so it
does not matter that this draw is independent of them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from adev_jax.analysis.chains.model import Model
from adev_jax.core.arrays import default_float, is_inexact
from adev_jax.core.graph import Block, Const, Cost, Draw, Node, Op, Var, parents, reachable
from adev_jax.core.load import Cursor
from adev_jax.core.primitives import draw
from adev_jax.core.rewrite import Rewriter, prune
from adev_jax.core.rule import Rule
from adev_jax.distributions.categorical import Categorical
from adev_jax.distributions.point import Verdict
from adev_jax.engine.chains.forward import Forward
from adev_jax.engine.chains.naming import Names
from adev_jax.engine.chains.occurring import occurring
from adev_jax.engine.chains.tables import Table, contract
from adev_jax.engine.chains.tabulation import Tabulation
from adev_jax.engine.crediting.tail import Tail

_LOST = "The state of this loop overflows, or is read from a table by an index out of bounds."
_Found = tuple[dict[int, Table], Table | None]
"""The values that occur, and the chance of each in each step."""


class Merger(Rewriter):
    """`block` is the new program. The `last` state is drawn by a rule like `like`."""

    def __init__(self, program: Block, model: Model, like: Rule) -> None:
        super().__init__()
        assert model.chain
        self.model, self.scan, self.names, self._like = model, model.chain, Names(model), like
        self.stand_ins: list[Draw] = []
        """A draw for each of those of the chain, which reports its faults."""
        self.last: Draw | None = None
        self._means: dict[Var, Var] = {}
        self._found: _Found | None = None
        self.block = self.rewritten(program)
        prune(self.block)

    def extend(self, at: Cursor, nodes: Sequence[Node]) -> None:
        for node in nodes:
            here = replace(at.like(node), assumed_smooth=True)
            terms = [var for var in node.outs if var in self.model.terms]
            if isinstance(node, Cost) and terms:
                self._add_cost(here, self._mean(here, terms[0]))
                continue
            if node is self.scan:
                self._merge(here)
            else:
                super().extend(at, [node])
            counts = isinstance(node, Op) and not all(map(is_inexact, node.ins))
            if counts and not self.model.totals.isdisjoint(node.outs):
                self._in_floats(here, node)
            for var in terms:
                self._set(var, self._mean(here, var))

    def _mean(self, at: Cursor, term: Var) -> Var:
        return self._apply(at, [term], lambda x: _cast(x.mean(term).value, term))

    def _set(self, var: Var, mean: Var) -> None:
        """Whatever else reads a term is dead code, but its types must still fit."""
        if is_inexact(var):
            self.bundles[var] = [mean]
        self._means[var] = mean

    def _in_floats(self, at: Cursor, node: Node) -> None:
        tail = Tail(Block(nodes=[node]), node.outs[0], [], set(node.outs))
        given = [self._means.get(x) or self[x] for x in tail.inputs]
        self._set(
            node.outs[0],
            at.apply(lambda xs: tail(dict(zip(tail.inputs, xs, strict=True)))[0], given),
        )

    def _add_cost(self, at: Cursor, cost: Var) -> None:
        at.add(Cost, [cost], [cost])

    def _apply(self, at: Cursor, wanted: Sequence[Var], fn: Callable[[Forward], Any]) -> Any:
        """Append a function of the chain, and of what these variables read beside it."""
        scan, around = self.scan, self.scan.within
        is_seen = lambda x: x.within == around[: len(x.within)] and x.node is not scan
        is_given = lambda x: is_seen(x) and not self.model.follows(x)
        start = [*wanted, *scan.ins, *scan.body.free]
        behind = reachable(start, lambda x: [] if is_given(x) else parents(x))
        given = [x for x in behind if is_given(x) and not isinstance(x, Const)]

        def run(values: list[Any], found: _Found | None) -> Any:
            env = dict(zip(given, values, strict=True))
            numbers, occupancy = found or (occurring(self.names, env), None)
            forward = Forward(Tabulation(self.names, env, numbers), occupancy)
            return fn(forward) if found else (fn(forward), (numbers, forward.occupancy))

        return at.apply(run, self.copies(given), self._found)

    def _merge(self, at: Cursor) -> None:
        scan, model = self.scan, self.model
        (last, lost), self._found = self._apply(at, [], Forward.run)
        for node in model.draws:
            self._report(replace(at, source=node.source), node, lost)
        for var in scan.outs:
            self._leave(at, var)
        if scan.body.costs:
            nothing = Const((), default_float(), value=0.0)
            self._add_cost(at, self._apply(at, [], lambda x: self._tail(x, nothing)[1]))
        self._draw_the_last_state(at, last)

    def _leave(self, at: Cursor, var: Var) -> None:
        """Give a result of the loop its value or its mean, or else zeros that nothing will read."""
        if var in self.model.needed and not self.model.sources[var]:
            self.bundles[var] = [self._apply(at, [], lambda x: x.tables[var].value)]
        else:
            self.bundles[var] = [at.apply(lambda: jnp.zeros(var.shape, var.dtype))]
        if var in self.model.totals:
            self._set(var, self._apply(at, [], lambda x: self._tail(x, var)[0]))

    def _tail(self, forward: Forward, result: Var) -> tuple[Array, Array]:
        """A total that leaves the chain, and the sum of its costs."""
        block = Block(nodes=[self.scan])
        totals = {x for x in self.model.totals if x.id in block.ids}
        tail = Tail(block, result, self.scan.body.costs, totals)
        return tail({x: forward.tables.stacked(x, forward.mean(x)) for x in tail.inputs})

    def _report(self, at: Cursor, node: Draw, lost: Var) -> None:
        faults = [*self._apply(at, [], lambda x: x.faults(node)), lost]
        rule = self.model.sites[node].rule
        exact, conditions = rule.summed(), (*rule.law.conditions, _LOST)
        assert exact
        at.apply(lambda xs: draw(exact.stand_in(Verdict(rule.subject, conditions, xs))), faults)
        self.stand_ins.append(_latest_draw(at))

    def _draw_the_last_state(self, at: Cursor, chances: Table) -> None:
        names, scan = self.names, self.scan
        if not (states := [x for x in self.model.states[scan] if x.last in self.model.needed]):
            return
        own = [names[x.var] for x in states]

        def pick(chances: Table, firsts: list[Any]) -> list[Array]:
            lanes = [[x] for x in own[0].plates or () if x is not names.steps(scan)]
            lanes.sort(key=lambda x: x[0].order)
            marginal = contract([chances], lambda x: x.plates is None or x in own)
            law = Categorical(marginal.opened(*lanes, own, spread=True).value)
            numbers = jnp.unravel_index(draw(self._like.stand_in(law)), [x.size for x in own])
            tables = (Table(x.astype(jnp.int32), [y for [y] in lanes]) for x in numbers)
            rows = zip(states, tables, firsts, strict=True)
            return [x.value(names.digits(x.var, y).value, first) for x, y, first in rows]

        values = at.apply(pick, chances, self.copies([x.first for x in states]))
        self.bundles.update((x.last, [y]) for x, y in zip(states, values, strict=True))
        self.last = _latest_draw(at)


def _latest_draw(at: Cursor) -> Draw:
    return next(x for x in reversed(at.block.nodes) if isinstance(x, Draw))


def _cast(x: Array, like: Var) -> Array:
    return x.astype(like.dtype) if is_inexact(like) else x
