"""All that is needed to sum out some draws: the terms, the states and the plates."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from adev_jax.analysis.chains.additive import totals, worth_splitting
from adev_jax.analysis.chains.obstacles import Obstacle, of_a_carry
from adev_jax.analysis.chains.plates import Plates, Use
from adev_jax.analysis.chains.ranges import Ranges
from adev_jax.analysis.chains.sources import Sources
from adev_jax.analysis.chains.states import State, states
from adev_jax.analysis.credit.reach import Reaches
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Block, Draw, Op, Scan, Var, While, parents, reachable
from adev_jax.core.site import Site

_FEWER = (
    "Elements of the carry that meet, or share a draw, are counted jointly. Use fewer, or keep "
    "them apart, with a draw for each: `sample(d, shape)`."
)
_WHILE = "A `while_loop` reads the state of a chain, and might not end on every value of it."


class Model:
    """The draws of one `chain`, or else all the draws of a program.

    Raises:
        Obstacle: If a loop has more than `limit` states.
    """

    def __init__(
        self, program: Block, sites: Mapping[Draw, Site], limit: int, chain: Scan | None = None
    ) -> None:
        self.chain, self.sites = chain, sites
        self.scope = next(x for x in program.nested() if not chain or chain in x.nodes)
        self.draws = chain.body.draws if chain else program.draws
        reaches, ranges = Reaches(program, sites, set(self.draws)), Ranges(limit)
        parts, self.whole = totals(
            program, reaches, self._may_be_a_total, chain.within if chain else ()
        )
        self.states: dict[Scan, list[State]] = {}
        for scan in [chain] if chain else (x for x in program.walk() if isinstance(x, Scan)):
            fed = [x for x in scan.body.ins[scan.carries :] if reaches[x] and not chain]
            self.states[scan] = states(scan, self.whole, fed, ranges)
        self.radix: dict[Any, int] = {x: sites[x].rule.law.support_size for x in self.draws}
        """How many values one element of each source takes."""
        self.radix |= {y: x.radix for x in self._all_states() for y in (x.var, x.last)}
        self.sources = Sources(self.scope, sites, set(self.draws), self.states)
        parts = {var: x for var, x in parts.items() if self.follows(var)}
        self.totals = worth_splitting(parts, self._sharpness)
        ends = self.scope.outs if self.scope is not program else []
        read = [
            *program.credited,
            *ends,
            *(x for var in parts if var in self.totals for x in parents(var)),
        ]
        self.terms = [x for x in dict.fromkeys(read) if x not in self.totals and self.follows(x)]
        self.uses = list(self._uses())
        unless_last = lambda x: [] if chain and x in chain.outs[: chain.carries] else parents(x)
        self.needed = set(reachable([*program.credited, *self.whole], unless_last))
        """What the loss and the draws read, as far back as the end of the `chain`."""
        drawn_on = (x.scan for x in self._all_states() if not chain or x.last in self.needed)
        self.plates = Plates(self.sources, self.uses, set(drawn_on))
        self._check(limit)

    def follows(self, var: Var) -> bool:
        """Whether a variable is a function of what is summed. The end of a `chain` is not."""
        return any(not self.chain or x not in self.chain.outs for x in self.sources[var])

    def joint(self, source: Any) -> list[int]:
        """The axes of a source that are on no plate."""
        axes = (x for x in self.sources.axes[source] if isinstance(x, int))
        return [x for x in axes if self.plates.of(source, x) is None]

    def bits(self, sources: Iterable[Any]) -> float:
        """The log to base two of the number of their joint values."""
        sizes = lambda x: (self.sources.axes[x][axis] for axis in self.joint(x))
        return sum(math.prod(sizes(x)) * math.log2(self.radix[x]) for x in set(sources))

    def widest(self) -> tuple[float, Any]:
        """The `bits` of the largest table that is needed, and its node."""
        found = [
            (self.bits([*x.pairing, *[x.owner] * (x.owner in self.draws)]), x.node)
            for x in self.uses
        ]
        for scan, own in self.states.items():
            found.append((self.bits(y for x in own for y in [x.var, *self.sources[x.next]]), scan))
        return max(found, key=lambda x: x[0], default=(0, None))

    def _all_states(self) -> list[State]:
        return [x for own in self.states.values() for x in own]

    def _may_be_a_total(self, var: Var) -> bool:
        """The mean of a whole number is real, and only these can change their type."""
        if (chain := self.chain) is None or is_inexact(var) or var.node is chain:
            return True
        is_after = var.within == chain.within and isinstance(var.node, Op) and var.id > chain.id
        return is_after or chain in var.within

    def _sharpness(self, var: Var) -> frozenset[Any]:
        pairing = self.sources.pairing(self.sources[var], var.shape)
        return frozenset((source, frozenset(pairs)) for source, pairs in pairing.items())

    def _uses(self) -> Iterator[Use]:
        sources = self.sources
        use = lambda owner, reach, shape, at: Use(
            owner, len(shape), sources.pairing(reach, shape), at
        )
        for var in self.terms:
            yield use(("term", var), sources[var], var.shape, var.node)
        for node in self.draws:
            yield use(node, sources.conditions(node), node.site.shape, node)
        for state in self._all_states():
            for var in state.first, state.next:
                yield use(state.var, sources[var], var.shape, var.node or state.scan)

    def _check(self, limit: int) -> None:
        for scan, own in self.states.items():
            if (bits := self.bits(x.var for x in own)) > math.log2(limit) + 1e-9:
                worst = max(own, key=lambda x: self.bits([x.var]))
                problem = f"brings the states to {many(bits)}, over the limit of {limit:,}"
                raise of_a_carry(scan, worst.position, problem, _FEWER)
        for loop in (x for x in self.scope.walk() if isinstance(x, While)):
            reads = (x for var in loop.outs for x in self.sources[var])
            if any(isinstance(x, Var) for x in reads):
                raise Obstacle(_WHILE, loop)


def many(bits: float) -> str:
    """A count, for a message."""
    return f"{round(2**bits):,}" if bits < 40 else f"about 2**{bits:.0f}"
