"""Sums a product of factors over all its sources, one at a time and the latest first.

Invariant: the product of the factors that are left, over their plates, sums to the same total. A
source is summed out only when all that shares a factor with it is on no other plates than its own.
Obermeyer and others (2019), "Tensor variable elimination for plated factor graphs".
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from adev_jax.analysis.chains.obstacles import Obstacle
from adev_jax.core.graph import Node, Scan
from adev_jax.engine.chains.backward import Steps, by_exponents
from adev_jax.engine.chains.dense import by_products, is_dense, may_be_dense
from adev_jax.engine.chains.scaled import Scaled, from_linear, product, times, total
from adev_jax.engine.chains.tables import Name, Table, lift
from adev_jax.engine.limits import MAX_CASES

_CROSSED = (
    "These draws meet others in every pair of their elements or steps, so that neither can be "
    "summed out first. If two loops read each other's steps, write them as one."
)


class Factor(NamedTuple):
    """A table of `Scaled` numbers, multiplied over some plates, along which it need not vary."""

    table: Table
    plates: frozenset[Name]

    def within(self, plates: Collection[Name]) -> Table:
        """The product over all its other plates."""
        others = [x for x in self.plates if x not in plates]
        own = sorted((x for x in others if x in self.table.names), key=lambda x: x.order)
        table = lift(product, self.table.opened(own)) if own else self.table
        n = math.prod(x.size for x in others if x not in own)
        return table if n == 1 else lift(lambda x: Scaled(x.mantissa**n, x.exponent * n), table)


class Chain(NamedTuple):
    """A scan with states, and the numbers of its first and its next joint state."""

    scan: Scan
    steps: Name
    states: list[Name]
    lasts: list[Name]
    first: Table
    moves: Table


class Elimination:
    """Sums over `draws` and `chains`. With `hopeful`, it takes chains for dense if they may be."""

    def __init__(
        self,
        factors: Iterable[Factor],
        draws: Mapping[Name, Node],
        chains: Iterable[Chain],
        dtype: Any,
        hopeful: bool,
    ) -> None:
        self.factors, self.draws, self.chains = list(factors), dict(draws), list(chains)
        self._one, self._hopeful = from_linear(jnp.ones((), dtype)), hopeful
        self.hopes: list[Array] = []
        """For each chain that was taken for dense, whether it is."""

    def log_total(self) -> Array:
        """The logarithm of the sum."""
        while self.draws or self.chains:
            left = {**self.draws, **{x.states[0]: x.scan for x in self.chains}}
            order = sorted(left, key=lambda x: -x.order)
            if not any(map(self._sum_out, order)):
                raise Obstacle(_CROSSED, left[order[0]])
        logs = (lift(Scaled.log, x.table).value * _idle(x) for x in self.factors)
        return sum((x.sum() for x in logs), self._one.exponent)

    def _sum_out(self, name: Name) -> bool:
        if name not in self.draws:
            return self._sum_out_chain(next(x for x in self.chains if x.states[0] is name))
        own, plates = self._with([name]), name.plates or frozenset()
        if name in self._held(self.chains) or not _lie_on(_sources(own), plates):
            return False
        _check_size(_sources(own), self.draws.pop(name))
        joint = lift(times, Table(self._one), *(x.within(plates) for x in own))
        self._replace(own, Factor(lift(total, joint.opened([name], spread=True)), plates))
        return True

    def _sum_out_chain(self, chain: Chain) -> bool:
        plates, others = (
            chain.states[0].plates or frozenset(),
            [x for x in self.chains if x is not chain],
        )
        lanes, held = plates - {chain.steps}, self._held(others)
        draws = [x for x in chain.moves.sources if x in self.draws and x.plates == plates]
        inner = [*chain.states, *draws]
        own, after = self._with(inner), self._with(chain.lasts)
        # A last state that cannot be summed with the steps stays, as a draw does.
        stays = not held.isdisjoint(chain.lasts) or not set(chain.lasts).isdisjoint(_sources(own))
        after = [] if stays else after
        outer = {*_sources(own + after), *chain.moves.sources, *chain.first.sources} - set(inner)
        if not held.isdisjoint(inner) or not _lie_on(outer, lanes):
            return False
        outer = outer.union(chain.lasts) if stays else outer - set(chain.lasts)
        _check_size([*outer, *inner], chain.scan)
        groups = [chain.steps], chain.states, draws
        kinds: list[list[Table]] = [[], [], []]
        for table in (x.within(plates) for x in own):
            has = [not set(x).isdisjoint(table.names) for x in groups[1:]]
            kinds[1 if all(has) else 0 if has[0] else 2].append(table)
        parts = [*(lift(times, Table(self._one), *x) for x in kinds), chain.moves]
        ends = [self._same_state(chain)] if stays else [x.within(lanes) for x in after]
        last = lift(times, Table(self._one), *ends).opened(
            chain.states if stays else chain.lasts, spread=True
        )
        parts = [x.opened(*groups) for x in parts]
        both = lift(partial(self._from_the_end, chain.scan), last, *parts)
        result, hopes = (Table(x, both.names) for x in both.value)
        self.hopes += map(jnp.all, hopes.value)
        self._replace(own + after, Factor(lift(Scaled.at, result, chain.first), lanes))
        self.chains = others
        self.draws = {x: node for x, node in self.draws.items() if x not in draws}
        self.draws |= dict.fromkeys(chain.lasts if stays else (), chain.scan)
        return True

    def _from_the_end(self, scan: Scan, last: Scaled, *parts: Any) -> tuple[Scaled, list[Array]]:
        steps = jax.tree.map(lambda x: x[::-1] if scan.reverse else x, Steps(*parts))
        count = len(last.mantissa)
        if self._hopeful and may_be_dense(steps, count, scan.length):
            return by_products(steps, last, scan.length), [is_dense(steps, count)]
        return by_exponents(steps, last, scan.length), []

    def _same_state(self, chain: Chain) -> Table:
        sizes = [x.size for x in chain.states]
        eye = jnp.eye(math.prod(sizes), dtype=self._one.mantissa.dtype).reshape(sizes * 2)
        return Table(from_linear(eye)).closed(dict(enumerate(chain.states + chain.lasts)))

    def _with(self, names: Collection[Name]) -> list[Factor]:
        return [x for x in self.factors if not set(names).isdisjoint(x.table.names)]

    def _held(self, chains: Iterable[Chain]) -> set[Name]:
        return {name for x in chains for name in (*x.first.sources, *x.moves.sources)}

    def _replace(self, old: Sequence[Factor], new: Factor) -> None:
        self.factors = [x for x in self.factors if not any(x is y for y in old)] + [new]


def _sources(factors: Iterable[Factor]) -> set[Name]:
    return {name for x in factors for name in x.table.sources}


def _lie_on(sources: Iterable[Name], plates: frozenset[Name]) -> bool:
    return all((x.plates or frozenset()) <= plates for x in sources)


def _idle(factor: Factor) -> int:
    return math.prod(x.size for x in factor.plates if x not in factor.table.names)


def _check_size(sources: Iterable[Name], node: Node) -> None:
    if (cases := math.prod(x.size for x in sources)) > MAX_CASES:
        raise Obstacle(f"Its sum has {cases:,} cases, over the limit of {MAX_CASES:,}.", node)
