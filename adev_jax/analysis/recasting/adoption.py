"""Chooses the samplers that become draws: those behind a jump that would be refused."""

from collections.abc import Iterable, Iterator
from typing import Any

from adev_jax.analysis.keys.lineage import FIXED, Doubt, Lineage
from adev_jax.analysis.keys.samplers import Sampler, samplers
from adev_jax.analysis.recasting.absorbing import Absorber
from adev_jax.analysis.recasting.decisions import decision
from adev_jax.analysis.recasting.laws import COUNTS, DISCRETE, LAWS, Sample
from adev_jax.analysis.recasting.readers import Readers
from adev_jax.analysis.recasting.recast import Recast, Recaster
from adev_jax.analysis.spreading import STEPS
from adev_jax.analysis.thresholds.survey import Survey
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Block, Draw, Op, Var, every_node, parents, reachable
from adev_jax.core.rule import Cause

_SPLIT = "Give each use a key of its own, with `jax.random.split`."
_PASS = "Pass it a key that comes from `random_key()`."


class Adoption:
    """The samplers of a program, and the draws that could stand for them."""

    def __init__(self, survey: Survey, strict: bool) -> None:
        self.survey, self.strict, self.samplers = survey, strict, samplers(survey.block)
        self.lineage, self.readers = Lineage(survey.block, self.samplers), Readers(survey.block)
        self._around = {node: x for x in self.samplers for node in every_node(x.nodes)}
        self._decisions = {
            piece: (x, found)
            for x in self.samplers
            for piece in self.readers.pieces(x.out)
            if (found := decision(self.readers, x, piece))
        }
        self._deciding = {found.out.node: x for x, found in self._decisions.values()}

    def behind(self, jump: Op) -> list[Sampler]:
        """The sampler that a jump is part of, or else those whose real numbers flow into it."""
        if own := self._around.get(jump) or self._deciding.get(jump):
            return [own]
        found = (self._around.get(x.node) for x in reachable(jump.ins, self._flows) if x.node)
        return [x for x in dict.fromkeys(found) if x and x.family not in DISCRETE]

    def _flows(self, var: Var) -> list[Var]:
        node = var.node
        ends = isinstance(node, Draw) or (isinstance(node, Op) and node.name in STEPS)
        return [] if ends or node in self._around else list(filter(is_inexact, parents(var)))

    def objection(self, jump: Op) -> Cause | None:
        """Why a sampler behind a jump cannot become a draw."""
        doubts = [self.lineage.doubt(x) for x in self.behind(jump)]
        if any(x and x is not FIXED for x in doubts) or (doubts and all(doubts)):
            return _explained(min(filter(None, doubts), key=lambda x: x is FIXED))
        return None

    def rewritten(self, jumps: Iterable[Op], scored: Iterable[Op] = ()) -> Block | None:
        """The program with draws behind these jumps. Those behind `scored` absorb what follows."""
        wanted, absorbing = ({x for op in ops for x in self.behind(op)} for ops in (jumps, scored))
        sound = [x for x in self.samplers[::-1] if x in wanted and not self.lineage.doubt(x)]
        absorber = Absorber(self.survey, self.readers)
        recasts = [y for x in sound for y in self._recasts(x, absorber if x in absorbing else None)]
        if not recasts or (absorbing and not absorber.taken):
            return None
        return Recaster(self.survey, recasts, self.strict).block

    def _recasts(self, sampler: Sampler, absorber: Absorber | None) -> Iterator[Recast]:
        whole = False
        for piece in self.readers.pieces(sampler.out):
            if piece in self._decisions:
                yield self._decisions[piece][1]
            elif absorber and (found := absorber(sampler, piece)):
                yield found
            else:
                whole = True
        if whole:
            yield _whole(
                sampler, any(self.survey.factors.is_swept(x.var) for x in sampler.parameters)
            )


def _whole(sampler: Sampler, swept: bool) -> Recast:
    options = {"swept": swept} if sampler.family in COUNTS else {}
    parameters = [] if sampler.is_standard else sampler.parameters

    def make(sample: Sample, *values: Any) -> Any:
        given = (x.of(value) for x, value in zip(parameters, values, strict=True))
        return LAWS[sampler.family](sample, sampler.out.shape, *given, **options)

    reads = [x.var for x in parameters]
    return Recast(sampler.out, reads, make, sampler.source, sampler.family in DISCRETE)


def _explained(doubt: Doubt) -> Cause:
    reason = doubt.why.format(*(f"\n  at {x.quoted()}\n" for x in doubt.lines)).rstrip()
    why = f"The call of `jax.random` behind it cannot become a draw: {reason}"
    return Cause("", _PASS if doubt is FIXED else _SPLIT, why=why)
