"""Arranges the thresholds of a plan in pools."""

from collections.abc import Iterator, Sequence
from typing import Any

from adev_jax.analysis.credit.ties import Tie
from adev_jax.analysis.spreading import Tangents
from adev_jax.analysis.thresholds.crossings import Crossing
from adev_jax.analysis.thresholds.hazards import Hazard
from adev_jax.analysis.thresholds.survey import region_of
from adev_jax.core.graph import Draw, Op, steps_around
from adev_jax.core.noise import KEY, Noise, repeated
from adev_jax.engine.branching.choices import Coupling
from adev_jax.engine.crediting.credit import Term
from adev_jax.engine.limits import MAX_RERUNS
from adev_jax.engine.thresholds.jumps import Jumps
from adev_jax.engine.thresholds.pools import Pool, image
from adev_jax.errors import UnsupportedError

_BLURRED = (
    "This rounds a value that moves, in steps so fine that its type cannot tell one from the next. "
    "Turn on `jax_enable_x64`."
)


class Thresholds:
    """The thresholds of a plan."""

    def __init__(self, jumps: Jumps, terms: Sequence[Term]) -> None:
        self.terms, self.crossings = terms, jumps.crossings()
        self.hazards = jumps.hazards() if self.crossings else []
        self.pools: list[Pool] = []
        self.likely: set[Op] = set()
        """The operations that move with the parameters."""
        self.faults: dict[Hazard | Crossing, str] = {}
        """The message of each that reports a fault."""
        if self.crossings:
            self._arrange(jumps)

    def _arrange(self, jumps: Jumps) -> None:
        setting, block, terms = jumps.setting, jumps.block, self.terms
        moves = Tangents(block, jumps.sites, setting.moving(block.ins))
        self.likely = {node for node in jumps.served if any(moves[var] for var in node.ins)}
        reaches = [term.reach for term in terms]
        for crossing in self.crossings:
            if crossing.counts and any(crossing.pivot in reach for reach in reaches):
                self._pool_for(crossing).crossings.append(crossing)
        if setting.differentiates:
            hazards = (x for x in self.hazards if any(moves[y.var] for y in x.gap.reads))
            self.faults = {x: x.node.source.explain(x.message) for x in hazards}
            lattices = (
                x for x in self.crossings if x.boundary.unit and x.boundary.node in self.likely
            )
            self.faults |= {x: x.boundary.node.source.explain(_BLURRED) for x in lattices}
        if self.num_reruns > MAX_RERUNS:
            problem = (
                f"The thresholds take {self.num_reruns:,} reruns, over the limit of {MAX_RERUNS:,}"
            )
            pivot = max(self.pools, key=lambda pool: pool.count).crossings[0].pivot
            raise UnsupportedError(pivot.source.explain(f"{problem}. Pass `alternatives=4`."))

    @property
    def num_reruns(self) -> int:
        """How many times each path is run again, for a derivative in the parameters."""
        return sum(pool.num_reruns for pool in self.pools if pool.likely)

    def feed_of(self, pool: Pool) -> int:
        """The id under which a pool gets its noise. In a region, it is one from inside."""
        first = next(x for x in self.pools if x.region is pool.region).crossings[0]
        return first.boundary.node.outs[0].id if pool.region else -1 - self.pools.index(pool)

    def noise(self) -> dict[int, Any]:
        """The noise of picking."""
        return {
            self.feed_of(x): repeated(KEY, steps_around(x.region))
            if x.region
            else Noise((x.groups,))
            for x in self.pools
            if not x.takes_all
        }

    def _pool_for(self, crossing: Crossing) -> Pool:
        draw, kind = crossing.pivot, (crossing.region, crossing.boundary.node in self.likely)
        pools = [pool for pool in self.pools if (pool.region, pool.likely) == kind]
        if known := next((pool for pool in pools if draw in pool.digits), None):
            return known
        apart = Coupling.of(draw, draw.site, [term.reach for term in self.terms]).apart
        hidden = len(steps_around(draw)) if region_of(draw) else 0
        own = sorted(tie for tie in apart if tie.source >= hidden)
        for pool in pools:
            matches = dict(self._matches(pool, draw, own))
            if matches or not (own or pool.shape):
                pool.digits = {x: [ties[i] for i in matches] for x, ties in pool.digits.items()}
                pool.digits[draw] = list(matches.values())
                return pool
        self.pools.append(Pool(*kind, {draw: own}))
        return self.pools[-1]

    def _matches(self, pool: Pool, draw: Draw, own: list[Tie]) -> Iterator[tuple[int, Tie]]:
        """The digits of a pool that run along one of a draw's own, in every term that has both."""
        free, terms = list(own), [x for x in self.terms if draw in x.reach]
        theirs = [{tie.source: tie for tie in pool.ties(term) or ()} for term in terms]
        for i, size in enumerate(pool.shape):
            for tie in (tie for tie in free if tie.size == size):
                images = (image(tie, term.reach[draw]) for term in terms)
                if all(not x or x[i][2:4] == y[2:4] for x, y in zip(theirs, images, strict=True)):
                    free.remove(tie)
                    yield i, tie
                    break
