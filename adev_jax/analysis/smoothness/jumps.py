"""Follows what moves with each input and each pathwise draw, and where that meets a jump."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import jax

from adev_jax.analysis.catalogue import APPLYING
from adev_jax.analysis.flow import Flow
from adev_jax.analysis.intervals import Intervals
from adev_jax.analysis.smoothness import trusted
from adev_jax.analysis.smoothness.causes import NAN_TEST, Causes, is_exempt
from adev_jax.analysis.smoothness.closing import Closer, inherited
from adev_jax.analysis.smoothness.motion import Motion
from adev_jax.analysis.smoothness.prover.elements import parts_read
from adev_jax.analysis.smoothness.taint import Gap, Taint, indices
from adev_jax.core.arrays import is_inexact
from adev_jax.core.closure import trace
from adev_jax.core.graph import Block, Draw, Loop, Op, Var
from adev_jax.core.load import load
from adev_jax.core.noise import types_of
from adev_jax.core.rule import Cause
from adev_jax.core.site import Site
from adev_jax.core.tangents import incidental_p

_JUMPING_SAMPLER = Cause(
    "a sampler that jumps as its parameters move",
    "Draw with `reinforce` or `implicit`, which do not differentiate the sampler.",
)
_JUMPING_DENSITY = Cause(
    "the edge of a support that moves, or another jump of a density",
    "A score cannot see mass cross that edge. Write the draw as a function of one whose support "
    "is fixed, as in `high * uniform()`.",
)


class Jump(NamedTuple):
    """A discontinuity of the program."""

    cause: Cause
    moves: int
    """The inputs and draws, one bit each, that can push the program across it."""
    node: Op | Draw


class Smoothness(Flow[Taint]):
    """The taint of every variable of a program.

    The draws in `shaken` move by themselves. With `scored`, no undecided draw moves.
    """

    nothing = Taint()

    def __init__(
        self,
        block: Block,
        sites: Mapping[Draw, Site],
        moving: Sequence[Var],
        strict: bool = False,
        shaken: Collection[Draw] = (),
        scored: bool = False,
    ) -> None:
        super().__init__()
        self.sites, self.strict, self.shaken, self.scored = sites, strict, shaken, scored
        self.bits = {origin: 1 << i for i, origin in enumerate([*moving, *block.draws])}
        self.facts.update((var, Taint(self.bits[var])) for var in moving)
        motion = Motion(Intervals(sites), self.facts)
        decided = sum(self.bits[x] for x in block.draws if not sites[x].rule.undecided)
        self._causes = Causes(motion, strict, draws=-1 << len(moving))
        self._closer = Closer(motion, lambda i: self.found[i].moves & ~decided)
        self._inner_causes, self._function_of = cache(_inner_causes), cache(_function_of)
        self._numbers: dict[Hashable, int] = {}
        self.found: dict[int, Jump] = {}
        """Every jump, by the position of its bit."""
        self.run(block)

    def jumps(self, outputs: Sequence[Var]) -> list[Jump]:
        """The jumps that reach these variables, and would not show in their values."""
        return [self.found[i] for i in indices(self.join_all(self[x] for x in outputs).finite)]

    def cause(self, origin: Var | Draw, jumps: Sequence[Jump]) -> Cause | None:
        """The first of these jumps that moves with an input or a draw."""
        for cause, moves, _ in jumps:
            if moves & self.bits.get(origin, 0):
                draws = (x for x, bit in reversed(self.bits.items()) if moves & bit)
                if isinstance(last := next(draws), Draw) and not cause.draw:
                    return cause._replace(draw=last.source)
                return cause
        return None

    def causes(self, inputs: Sequence[Var], jumps: Sequence[Jump]) -> list[Cause | None]:
        """The cause for each input. To a strict check, a jump in any pathwise draw is one."""
        draws = (self.cause(node, jumps) for node in self.sites if self.strict)
        anywhere = next(filter(None, draws), None)
        return [self.cause(var, jumps) or anywhere for var in inputs]

    def is_moving(self, node: Draw) -> bool:
        """Whether any parameter of a draw moves."""
        return any(self[node.ins[i]].moves for i in self.sites[node].operands)

    def own_jumps(self, node: Draw) -> dict[Hashable, Jump]:
        """The jumps inside the rule of a draw."""
        if node.assumed_smooth or not self.is_moving(node):
            return {}
        site = self.sites[node]
        return {
            (node, i): Jump(cause._replace(source=cause.source or node.source), moves, node)
            for i, cause in zip(site.operands, self._inner_causes(site), strict=False)
            if cause and (moves := self[node.ins[i]].moves)
        }

    def _record(self, key: Hashable, jump: Jump) -> Taint:
        i = self._numbers.setdefault(key, len(self._numbers))
        self.found[i] = jump._replace(moves=jump.moves | self.found.get(i, jump).moves)
        near = isinstance(key, Op) and not self.strict and self._closer.watch(i, key)
        return Taint(jumps=1 << i, far=0 if near else 1 << i).hiding(Gap.UNDEFINED)

    def join(self, a: Taint, b: Taint) -> Taint:
        return a | b

    def draw(self, node: Draw) -> Taint:
        rule, operands = self.sites[node].rule, self.sites[node].operands
        # An estimate passes an infinity on, but a distribution turns it into a probability.
        taint = self.join_all(self[node.ins[i]] for i in operands).hiding(Gap.INFINITE).distant()
        if node in self.shaken:
            return taint | Taint(self.bits[node])
        if rule.undecided:
            return taint.still() | Taint(self.bits[node] if taint.moves and not self.scored else 0)
        moves = rule.pathwise and (taint.moves or self.strict)
        own = [self._record(key, jump) for key, jump in self.own_jumps(node).items()]
        # A parameter that is NaN makes the estimate NaN, whatever is done with the draw.
        bits = taint.moves | self.bits[node] if moves else 0
        return self.join_all([taint.still(), Taint(bits), *own])

    def op(self, node: Op) -> list[Taint]:
        ins = [self[var] for var in node.ins]
        if not any(map(any, ins)) or (node.eqn.primitive is incidental_p and not self.strict):
            return [self.nothing] * len(node.outs)
        if (parts := parts_read(node)) is not None:
            return [self.join_all(self[var] for var in parts).distant()]
        if (values := trusted.checked(node)) is not None:
            return [self[var].distant() for var in values]
        custom = trusted.has_its_own_derivative(node)
        if node.body and (not custom or (self.strict and not is_exempt(node, True))):
            return [taint.distant() for taint in self.run(node.body)]
        taint = inherited(node, ins, self.strict)
        taint |= Taint(undefines=self._causes.undefines(node, ins)) | self._applied(node, ins)
        return [self.chosen(out, self._with_own_jump(node, out, ins, taint)) for out in node.outs]

    def _applied(self, node: Op, ins: list[Taint]) -> Taint:
        """The jumps of the function that a reduction, a scatter or a linear solve is given."""
        if node.name not in APPLYING or is_exempt(node, self.strict):
            return self.nothing
        if not (block := self._function_of(node)):
            return self.nothing
        taints = [self.join_all(ins)] * len(block.ins)
        if node.name == "custom_linear_solve":
            consts = node.params["const_lengths"].matvec
            taints[:consts] = ins[:consts]
        self.facts.update((var, Taint(x.moves)) for var, x in zip(block.ins, taints, strict=True))
        return self.join_all(self.run(block)).hiding(Gap.INFINITE).distant()

    def _with_own_jump(self, node: Op, out: Var, ins: list[Taint], taint: Taint) -> Taint:
        what, moves = self._causes.of(node, out, ins)
        if not is_inexact(out) and (node.settled or not is_exempt(node, self.strict)):
            taint = taint.still() if what or any(map(is_inexact, node.ins)) else taint
        if not what:
            return taint
        jump = Jump(Cause(what, source=node.source), moves, node)
        return taint | self._record((node, what) if what == NAN_TEST else node, jump)

    def chosen(self, var: Var, fact: Taint) -> Taint:
        return self._closer.close(var, fact)

    def decided_by(self, predicate: Var) -> Taint:
        return self[predicate].still().hiding(Gap.UNDEFINED)

    def carried(self, loop: Loop, fact: Taint) -> Taint:
        return fact.distant()

    sliced = stacked = initial = final = carried


def _function_of(node: Op) -> Block | None:
    jaxpr = APPLYING[node.name](node.params)
    return None if jaxpr is None else load(jaxpr)[0]


def _inner_causes(site: Site) -> Sequence[Cause | None]:
    """For each leaf of a rule, why it cannot be differentiated, if it cannot."""
    rule = site.rule
    if any(known := rule.jumps()):
        return known
    noise = types_of(rule.noise())
    value = site.outcome.value
    block, _, _ = trace(lambda r, x, n: r.smooth_parts(n, x), rule, value, noise)
    leaves, values = len(site.types), len(jax.tree.leaves(value))
    inner = Smoothness(block, {}, block.ins[: leaves + values])
    on_value = (1 << leaves + values) - (1 << leaves)
    taint = inner.join_all(inner[var] for var in block.outs)
    # A density that is zero beyond a point that moves is a support that moves.
    edges = [x for i in indices(taint.infinite) if (x := inner.found[i]).moves & on_value]
    jumps = inner.jumps(block.outs) + edges
    cause = _JUMPING_SAMPLER if rule.pathwise or rule.undecided else _JUMPING_DENSITY
    return [cause if inner.cause(var, jumps) else None for var in block.ins[:leaves]]
