"""Carries the chance of each state forward through a chain, and takes means with it."""

import math
from collections.abc import Iterable
from functools import cache, partial
from typing import Any

import jax.numpy as jnp
from jax import Array

from adev_jax.core.arrays import as_float, default_float
from adev_jax.core.graph import Draw, Var
from adev_jax.core.tangents import incidental, tangent_times
from adev_jax.engine.chains.chances import chances, first_state, next_state, over_steps
from adev_jax.engine.chains.tables import Name, Table, contract, lift
from adev_jax.engine.chains.tabulation import Tabulation


class Forward:
    """The law of the sources of one step. `occupancy` is from `run`."""

    def __init__(self, tables: Tabulation, occupancy: Table | None = None) -> None:
        self.tables, self.names, model = tables, tables.names, tables.model
        [(self.scan, self.states)] = model.states.items()
        self.own = [self.names[x.var] for x in self.states]
        self.occupancy = occupancy
        self._draws = {self.names[x]: x for x in model.draws}
        self._chances = cache(partial(chances, tables, fn=lambda law, i: law.outcome(i)[1]))

    def run(self) -> tuple[Table, Array]:
        """Find the `occupancy`. Gives that after the last step, and whether any chance was lost."""
        if not self.states:
            return Table(None), jnp.array(False)
        moves, steps = next_state(self.tables, self.states), [self.names.steps(self.scan)]
        draws = [x for x in moves.sources if x in self._draws]
        keep = lambda x: x not in self._draws or x in draws
        kernel = contract(self._masses(draws) or [Table(jnp.ones(()))], keep)
        kernel, moves = (x.opened(steps, self.own, draws) for x in (kernel, moves))
        both = lift(self._recursion, first_state(self.tables, self.states), kernel, moves)
        each, last, lost = (Table(x, both.names) for x in both.value)
        self.occupancy = each.closed(dict(enumerate(steps + self.own)))
        return last.closed(dict(enumerate(self.own))), lost.value.any()

    def _recursion(self, first: Array, kernel: Array, moves: Array) -> Any:
        shape = [x.size for x in self.own]
        count = math.prod(shape)

        def step(now: Array, given: Any) -> Any:
            kernel, moves = given
            flows = now[:, None] * kernel
            flows = flows.sum(0, keepdims=True) if len(moves) == 1 else flows
            new = jnp.zeros(count + 1, now.dtype).at[moves].add(flows)
            return new[:-1], (now, incidental(new[-1] > 0))

        start = (jnp.arange(count) == first).astype(kernel.dtype)
        last, (each, lost) = over_steps(
            step, start, (kernel, moves), self.scan.length, self.scan.reverse
        )
        # Rounding makes the total drift.
        each, last = (x / x.sum(-1, keepdims=True) for x in (each, last))
        return each.reshape(-1, *shape), last.reshape(shape), lost.any()

    def mean(self, var: Var) -> Table:
        """The mean of a term, or the value of a variable that has no sources."""
        table = self.tables[var]
        if not table.sources:
            return table
        plates = self.names.axes(("term", var), var.shape)
        axes = {i: plates.get(i) or Name(n) for i, n in enumerate(var.shape)}
        values = lift(as_float, table).closed(axes)
        weights, summed = self._weights(values.sources), lambda *xs: contract(xs, _is_a_plate)
        finite = incidental(jnp.isfinite(values.value))
        mean = summed(weights, Table(jnp.where(finite, values.value, 0), values.names))
        # What is not finite counts only if it can occur.
        rest = Table(jnp.where(finite, 0, incidental(values.value)), values.names)
        rest = summed(lift(lambda w, x: jnp.where(incidental(w > 0), x, 0), weights, rest))
        return lift(_spoiled, mean, rest).reopened(axes)

    def faults(self, node: Draw) -> list[Array]:
        """Whether each condition of a draw can be broken."""
        found = []
        for broken in self._chances(node).faults:
            broken = lift(jnp.any, self.names.on_plates(node, broken))
            both = lift(lambda w, x: x & (w > 0), self._weights(broken.sources), broken)
            found.append(incidental(both.value.any()))
        return found

    def _weights(self, sources: list[Name]) -> Table:
        factors = self._masses(sources)
        names = {x for table in factors for x in table.names}.union(sources)
        factors += [self.occupancy] if self.occupancy and not names.isdisjoint(self.own) else []
        keep = lambda x: _is_a_plate(x) or x in sources
        return contract(factors or [Table(jnp.ones((), default_float()))], keep)

    def _masses(self, sources: Iterable[Name]) -> list[Table]:
        """The chances of the draws among some sources, and of the draws that those depend on."""
        found: dict[Name, Table] = {}
        for name in (queue := list(sources)):
            if name in self._draws and name not in found:
                found[name] = self._mass(self._draws[name])
                queue += found[name].sources
        return list(found.values())

    def _mass(self, node: Draw) -> Table:
        def mass(digits: Array, x: Array, made: Array, *faults: Array) -> Array:
            valid = made & ~jnp.array([jnp.zeros_like(made), *faults]).any(0)
            return jnp.where(valid, x, (digits == 0).astype(x.dtype))

        values, made, faults = self._chances(node)
        each = lift(mass, self.names.digits(node), values, made, *faults)
        return lift(jnp.prod, self.names.on_plates(node, each))


def _is_a_plate(name: Name) -> bool:
    return name.plates is None


def _spoiled(mean: Array, rest: Array) -> Array:
    """If the mean is not finite, no derivative may look plausible."""
    return mean + rest + tangent_times(mean, jnp.where(rest == 0, 0, jnp.nan))
