"""Sorts the jumps of a program into those that get a term, and those that must not move.

For a second derivative the kinks get the terms, and no jump may move.
"""

import math
from collections.abc import Collection, Mapping
from functools import cached_property

from adev_jax.analysis.places import draw_of
from adev_jax.analysis.smoothness.causes import NAN_TEST
from adev_jax.analysis.smoothness.jumps import Jump, Smoothness
from adev_jax.analysis.smoothness.kinks import Kinks
from adev_jax.analysis.spreading import Tangents
from adev_jax.analysis.thresholds.agreement import agree
from adev_jax.analysis.thresholds.crossings import Crossing, crossings, pivots_of
from adev_jax.analysis.thresholds.hazards import Hazard, hazards
from adev_jax.analysis.thresholds.objections import first_test, objection
from adev_jax.analysis.thresholds.reasons import USE_SAMPLE, disputed
from adev_jax.analysis.thresholds.survey import Survey, region_of
from adev_jax.analysis.thresholds.ways import Dead, End
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Block, Draw, Op, Var
from adev_jax.core.rule import Cause, Setting
from adev_jax.core.site import Site
from adev_jax.core.source import Source
from adev_jax.distributions.pivots import can_drift
from adev_jax.distributions.truncated import Truncated

_CROWDED = 32
"""With more thresholds than this to an element of a draw, a few reruns are worse than a score."""
_SECOND_ORDER = End(
    Dead.STUCK,
    "the term of a threshold serves first derivatives only",
    "Take differences of the gradient, on one key.",
)


class Jumps:
    """The jumps of a program with these sites. `earlier` is the same before `sample` decided."""

    def __init__(
        self,
        block: Block,
        sites: Mapping[Draw, Site],
        setting: Setting,
        earlier: "Jumps | None" = None,
    ) -> None:
        self.block, self.sites, self.setting = block, dict(sites), setting
        self.inputs = [var for var in block.ins if is_inexact(var)]
        self.smoothness = Smoothness(block, self.sites, self.inputs, setting.strict)
        self.found = self.smoothness.jumps(block.credited)
        self.kinks = Kinks(block, self.sites, [self.inputs] * 2) if setting.order > 1 else None
        self._earlier = earlier
        self._blamed: Mapping[Source, Cause] = earlier._blamed if earlier else {}
        self.objections: dict[Op, End | None] = {}
        """For each operation that jumps or has a kink, why it can have no term, if it cannot."""
        if setting.crosses and not setting.strict and (self.found or self.kinks):
            self._judge()
        self.served = [x for x, end in self.objections.items() if not end and self._is_wanted(x)]
        """The operations that get terms."""
        self.pivots = {draw for node in self.served for draw in pivots_of(self.survey, node)}

    @cached_property
    def survey(self) -> Survey:
        """Where the boundaries are."""
        if self._earlier:
            return self._earlier.survey
        kinks = self.kinks.operations if self.kinks else []
        jumps = [x.node for x in self.found if isinstance(x.node, Op)]
        return Survey(self.block, self.sites, jumps + kinks)

    @cached_property
    def tangents(self) -> Tangents:
        """Which variables move."""
        return Tangents(self.block, self.sites, self.inputs)

    def _operation(self, jump: Jump) -> Op | None:
        if not isinstance(jump.node, Op) or jump.cause.what == NAN_TEST:
            return None
        return self.survey.owner(jump.node)

    def _judge(self) -> None:
        jumping = dict.fromkeys(filter(None, map(self._operation, self.found)))
        kinked = [x for x in self.kinks.operations if x not in jumping] if self.kinks else []
        disputes = agree(self.survey, [*jumping, *kinked])
        for node in [*jumping, *kinked]:
            end = objection(self.survey, node, self.tangents.__getitem__, kink=node not in jumping)
            too_high = self.kinks and node in jumping
            end = end or (_SECOND_ORDER if too_high else self._cannot_follow(node))
            self.objections[node] = end or (disputed(disputes[node]) if node in disputes else None)
        for node in filter(region_of, jumping):
            start = first_test(node)
            if start in jumping and start and not any(self.survey.densities[x] for x in start.ins):
                self.objections[start] = self.objections[node]  # No draw has moved the start.

    def _cannot_follow(self, node: Op) -> End | None:
        for draw in pivots_of(self.survey, node):
            if self.sites[draw].rule.pathwise and self._is_adrift(draw):
                why = f"its pivot is a {draw.site.rule.subject} whose parameters move"
                return End(Dead.STUCK, why, USE_SAMPLE, draw)
        return None

    def _is_adrift(self, draw: Draw) -> bool:
        """Whether the path of a draw would be needed at a root, and is not known there."""
        moves = any(self.tangents[var] for var in draw.ins)
        return moves and not can_drift(draw.site.rule.law, self.setting.order)

    def _is_wanted(self, node: Op) -> bool:
        """Whether a term is needed, or else better than the scores that would do without it."""
        undecided = any(site.rule.undecided for site in self.sites.values())
        if not undecided or self.moves_directly(node):
            return True
        # A score is at its best where many draws share the motion, and it has no hazards.
        found, is_swept = self.survey.boundaries(node) or [], self.survey.factors.is_swept
        ways = [way for x in found for way in x.ways if not way.dead]
        reads = [x.var for way in ways for part in way.coefficients for x in part.reads]
        if any(map(is_swept, reads + [var for way in ways for var in draw_of(way.origin).ins])):
            return False
        risks = hazards(self.survey, node, self.tangents.__getitem__, bool(self.kinks))
        is_pinned = any(map(self.moves_its_ends, pivots_of(self.survey, node)))
        is_a_lattice = any(x.unit for x in found) and not is_pinned
        return not (self.is_crowded(node) or any(risks) or is_a_lattice)

    def moves_its_ends(self, draw: Draw) -> bool:
        """Whether a draw is truncated at a point that moves, which no score can follow."""
        site = self.sites[draw]
        ends = site.rule.law.support() if isinstance(site.rule.law, Truncated) else ()
        leaves = zip(site.types, site.operands, strict=True)
        return any(self.tangents[draw.ins[i]] for x, i in leaves if any(x is end for end in ends))

    def moves_directly(self, node: Op) -> bool:
        """Whether the parameters move a jump otherwise than through an undecided draw."""
        return any(self._moves(var, node) for var in self.setting.moving(self.block.ins))

    @cached_property
    def _open_anyway(self) -> set[Op | None]:
        """The operations that jump even if every undecided draw is scored."""
        jumps, sites = self.found, self.sites
        if any(self.smoothness.cause(x, jumps) for x in sites if sites[x].rule.undecided):
            jumps = Smoothness(self.block, sites, self.inputs, scored=True).jumps(
                self.block.credited
            )
        return set(map(self._operation, jumps))

    @cached_property
    def stuck(self) -> list[Op]:
        """The operations that have no term, and that no choice of a strategy keeps still."""
        return [x for x, end in self.objections.items() if end and self.moves_directly(x)]

    @cached_property
    def refused(self) -> list[Op]:
        """The same. To a strict check, no operation has a term."""
        jumping = filter(None, map(self._operation, self.found)) if self.setting.strict else ()
        return self.stuck or list(filter(self.moves_directly, dict.fromkeys(jumping)))

    def blame(self, causes: Mapping[Source, Cause]) -> None:
        """Give better reasons for the operations at these sources. They are reported first."""
        self._blamed = causes

    def is_crowded(self, node: Op) -> bool:
        """Whether there are so many thresholds to a draw that a score would do better."""
        origins = (
            way.origin for x in self.survey.boundaries(node) or () for way in x.ways if not way.dead
        )
        return any(math.prod(x.shape) > _CROWDED * math.prod(x.sizes) for x in origins)

    def _moves(self, origin: Var | Draw, node: Op) -> bool:
        own = [x for x in self.found if self._operation(x) is node]
        kinks = self.kinks
        jumps = self.smoothness.cause(origin, own) and node in self._open_anyway
        return bool(jumps or (kinks and kinks.moves(origin, node)))

    @cached_property
    def _left(self) -> list[Jump]:
        """The jumps without a term, with what could be done about each."""
        left, served = [], set(self.served)
        for jump in sorted(self.found, key=lambda x: x.node.source not in self._blamed):
            if (node := self._operation(jump) if self.objections else None) not in served:
                cause = explained(jump.cause, self.objections.get(node) if node else None)
                if known := self._blamed.get((node or jump.node).source):
                    cause = cause._replace(why=known.why, remedy=known.remedy)
                left.append(jump._replace(cause=cause))
        return left

    def needs_a_score(self, draw: Draw) -> bool:
        """Whether an undecided draw must not be pathwise."""
        if self.smoothness.cause(draw, self._left) or self.smoothness.own_jumps(draw):
            return True
        crossable = (x for x, end in self.objections.items() if not end)
        if any(draw in pivots_of(self.survey, x) for x in crossable) and self._is_adrift(draw):
            return True
        return bool(self.kinks and self.kinks.cause(draw, self.served_anywhere))

    @cached_property
    def served_anywhere(self) -> Collection[Op]:
        """The operations that get terms, here or in an inner program."""
        return {*self.served, *(x for site in self.sites.values() for x in site.rule.served)}

    def causes(self) -> list[Cause | None]:
        """For each input, why it cannot be differentiated, if it cannot."""
        return self.smoothness.causes(self.block.ins, self._left)

    def crossings(self) -> list[Crossing]:
        """What the engine needs for the terms."""
        if not self.served:
            return []
        shaken = Smoothness(self.block, self.sites, [], shaken=self.pivots)
        others = filter(None, map(self._operation, shaken.jumps(self.block.credited)))
        return crossings(self.survey, self.served, list(others))

    def hazards(self) -> list[Hazard]:
        """What a run must check, for those terms to be all there is."""
        moves, kink = self.tangents.__getitem__, bool(self.kinks)
        return [x for node in self.served for x in hazards(self.survey, node, moves, kink)]


def explained(cause: Cause, end: End | None) -> Cause:
    """A cause, with the reason why it has no term and the remedy for that."""
    if end is None:
        return cause
    other = end.node and end.node.source.line != (cause.source and cause.source.line)
    where = f"\n  at {end.node.source.quoted()}" if end.node and other else "."
    return cause._replace(
        why=f"No draw can serve as its pivot: {end.why}{where}", remedy=end.remedy
    )
