"""Rewrites a program, where that gives a pivot to a jump which would otherwise be refused."""

from collections.abc import Callable, Iterable

from adev_jax.analysis.recasting.adoption import Adoption
from adev_jax.analysis.recasting.guards import Exempter, Guards
from adev_jax.analysis.stops.holds import Holds
from adev_jax.analysis.thresholds.crossings import pivots_of
from adev_jax.analysis.thresholds.holding import Holder
from adev_jax.analysis.thresholds.moving import Mover
from adev_jax.core.graph import Block, Draw, Loop, parents, reachable
from adev_jax.core.source import Source
from adev_jax.engine.limits import MAX_REWRITES
from adev_jax.engine.thresholds.jumps import Jumps

Analyse = Callable[[Block], Jumps]


def remedied(block: Block, analyse: Analyse) -> Jumps:
    """The jumps of the form of a program that is nearest to having all its terms.

    A program that needs no draw in the place of a sampler gets none.
    """
    first = analyse(block)
    best = _solved(first, analyse)
    if not best.refused or not first.setting.adopts:
        return best
    adoption, refused = Adoption(first.survey, first.setting.strict), first.refused
    if adopted := adoption.rewritten(refused):
        best = _solved(analyse(adopted), analyse)
        left = {x.source for x in best.refused}
        if left and (
            scored := adoption.rewritten(refused, [x for x in refused if x.source in left])
        ):
            best = min(best, _solved(analyse(scored), analyse), key=lambda x: len(x.refused))
    best.blame({x.source: cause for x in refused if (cause := adoption.objection(x))})
    return best


def _solved(jumps: Jumps, analyse: Analyse) -> Jumps:
    barred: set[Source] = set()
    for _ in range(MAX_REWRITES):
        if (better := _moved(jumps, analyse) or _held(jumps, analyse, barred)) is None:
            break
        jumps = better
    if jumps.refused and (guards := list(filter(Guards(jumps.survey).__contains__, jumps.refused))):
        return analyse(Exempter(guards).rewritten(jumps.block))
    return jumps


def _moved(jumps: Jumps, analyse: Analyse) -> Jumps | None:
    mover = Mover()
    for node in jumps.stuck:
        end = jumps.objections[node]
        if not mover.lift(node) and end and isinstance(end.node, Loop):
            mover.ride(node, end.node)
    return analyse(mover.rewritten(jumps.block)) if mover.lifts or mover.rides else None


def _held(jumps: Jumps, analyse: Analyse, barred: set[Source]) -> Jumps | None:
    crowded = [x for x in jumps.objections if jumps.is_crowded(x) and jumps.moves_directly(x)]
    if not (unfit := jumps.stuck + crowded):
        return None
    survey, holder = jumps.survey, Holder(jumps.survey, barred)
    for node in unfit:
        for draw in sorted(survey.draws_of(node).intersection(survey.pivots), key=lambda x: -x.id):
            # Once held, the draw is no pivot, so all that needed it must be held with it.
            others = (
                x
                for x in jumps.objections
                if draw in pivots_of(survey, x) or (x in unfit and draw in survey.draws_of(x))
            )
            if draw in holder.holds or holder.hold(draw, list(dict.fromkeys([node, *others]))):
                break
    if not holder.holds:
        return None
    better = analyse(holder.rewritten(jumps.block))
    return better if _can_move({holder.draws[x] for x in holder.holds}, better) else None


def _can_move(held: set[Draw], jumps: Jumps) -> bool:
    """Whether the new tangents of these draws meet no jump, no stop and no cost without credit."""
    block = jumps.block
    moving = lambda var: [x for x in parents(var) if jumps.tangents[var] and jumps.tangents[x]]
    uncredited = reachable((x for x in block.costs if x not in block.credited), moving)
    barred: list[Iterable[object]] = [
        [var.node for var in uncredited],
        *(stop.live for stop in Holds(block, jumps.sites, jumps.inputs).stops),
        *map(jumps.survey.draws_of, jumps.stuck),
    ]
    return all(map(held.isdisjoint, barred))
