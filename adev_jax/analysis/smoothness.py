"""Follows what moves with each input and each pathwise draw, and where that meets a jump."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import jax

from adev_jax.analysis import catalogue, continuity, symbolic
from adev_jax.analysis.causes import is_exempt, is_nan_test, what_jumps
from adev_jax.analysis.constants import fill
from adev_jax.analysis.continuity import Gap
from adev_jax.analysis.flow import Flow
from adev_jax.analysis.intervals import Intervals
from adev_jax.core.arrays import is_inexact
from adev_jax.core.closure import trace
from adev_jax.core.graph import Block, Draw, Loop, Op, Var
from adev_jax.core.rule import Cause
from adev_jax.core.site import Site

_FAR = symbolic.MAX_DEPTH // 2
_MAY_CLOSE = {"add", "div", "exp", "max", "min", "mul", "select_n", "sub"}
_JUMPING_SAMPLER = Cause(
    "a sampler that jumps as its parameters move",
    "Draw with `reinforce` or `implicit`, which do not differentiate the sampler.",
)
_JUMPING_DENSITY = Cause(
    "the edge of a support that moves, or another jump of a density",
    "A score cannot see mass cross that edge. Draw with `reparam`, or draw from a fixed "
    "distribution and transform the draw.",
)


class Jump(NamedTuple):
    """A discontinuity that a variable inherits."""

    cause: Cause
    moves: int
    """The inputs and draws, one bit each, that can push the program across it."""
    gap: Gap = Gap.FINITE
    distance: int = _FAR
    """How many elementwise steps back it is. Only a near jump can be shown to close."""


class Taint(NamedTuple):
    """The inputs and draws with which a variable moves, and its jumps, by where they arise."""

    moves: int
    jumps: Mapping[Hashable, Jump]

    def map(self, change: Callable[[Jump], Jump]) -> "Taint":
        """The same, with each jump changed."""
        return Taint(self.moves, {key: change(jump) for key, jump in self.jumps.items()})


def _far(jump: Jump) -> Jump:
    return jump._replace(distance=_FAR)


def _finite(jump: Jump) -> Jump:
    return jump._replace(gap=Gap.FINITE)


class Smoothness(Flow[Taint]):
    """The taint of every variable of a program."""

    nothing = Taint(0, {})

    def __init__(
        self, block: Block, sites: Mapping[Draw, Site], moving: Sequence[Var], strict: bool = False
    ) -> None:
        super().__init__()
        self.sites, self.strict, self.intervals = sites, strict, Intervals(sites)
        self.bits = {origin: 1 << i for i, origin in enumerate([*moving, *block.draws])}
        self.facts.update((var, Taint(self.bits[var], {})) for var in moving)
        self._gap, self._inner_causes = cache(continuity.gap), cache(_inner_causes)
        self._what_jumps = cache(what_jumps)
        self.run(block)

    def jumps(self, outputs: Sequence[Var]) -> list[Jump]:
        """The jumps that reach these variables, and would not show in their values."""
        jumps = self.join_all(self[var] for var in outputs).jumps.values()
        return [jump for jump in jumps if jump.gap == Gap.FINITE]

    def cause(self, origin: Var | Draw, jumps: Sequence[Jump]) -> Cause | None:
        """The first of these jumps that moves with an input or a draw."""
        for cause, moves, *_ in jumps:
            if moves & self.bits.get(origin, 0):
                draws = [x for x, bit in self.bits.items() if moves & bit and isinstance(x, Draw)]
                return cause._replace(draw=draws[-1].source) if draws and not cause.draw else cause
        return None

    def is_moving(self, node: Draw) -> bool:
        """Whether any parameter of a draw moves."""
        return any(self[node.ins[i]].moves for i in self.sites[node].operands)

    def own_jumps(self, node: Draw) -> dict[Hashable, Jump]:
        """The jumps inside the rule of a draw."""
        site, jumps = self.sites[node], {}
        for i, cause in zip(site.operands, self._inner_causes(site), strict=False):
            if cause and (moves := self[node.ins[i]].moves) and not node.assumed_smooth:
                jumps[node, i] = Jump(cause._replace(source=cause.source or node.source), moves)
        return jumps

    def join(self, a: Taint, b: Taint) -> Taint:
        if not a.jumps or not b.jumps or a.jumps is b.jumps:
            return Taint(a.moves | b.moves, a.jumps or b.jumps)
        jumps = {**a.jumps, **b.jumps}
        for key in a.jumps.keys() & b.jumps.keys():
            x, y = a.jumps[key], b.jumps[key]
            jumps[key] = Jump(
                x.cause, x.moves | y.moves, max(x.gap, y.gap), max(x.distance, y.distance)
            )
        return Taint(a.moves | b.moves, jumps)

    def draw(self, node: Draw) -> Taint:
        site = self.sites[node]
        taint = self.join_all(self[node.ins[i]] for i in site.operands).map(_far)
        # An estimate passes an infinity on, but a distribution turns it into a probability.
        taint = taint.map(lambda jump: jump if jump.gap == Gap.UNDEFINED else _finite(jump))
        if site.rule.undecided:
            return Taint(self.bits[node] if taint.moves else 0, taint.jumps)
        moves = site.rule.pathwise and (taint.moves or self.strict)
        bits = taint.moves | self.bits[node] if moves else 0
        return Taint(bits, {**taint.jumps, **self.own_jumps(node)})

    def op(self, node: Op) -> list[Taint]:
        if all(self[var] == self.nothing for var in node.ins):
            return [self.nothing] * len(node.outs)
        if node.body and (self.strict or not node.name.startswith("custom_")):
            return [taint.map(_far) for taint in self.run(node.body)]
        taint = self.join_all(self._inherited(node, i) for i in range(len(node.ins)))
        # The values of a sort do not move its order; its keys do.
        keys = node.ins[: node.params["num_keys"]] if node.name == "sort" else node.ins
        moves = self.join_all(self[var] for var in keys).moves
        outs = [self._with_own_jump(node, out, taint, moves) for out in node.outs]
        return [self.chosen(node.outs[0], outs[0])] if node.name in _MAY_CLOSE else outs

    def _inherited(self, node: Op, i: int) -> Taint:
        taint, name = self[node.ins[i]], node.name
        if not taint.jumps:
            return taint
        step = symbolic.depth_of(node)
        keeps_infinity = name in catalogue.KEEPS_INFINITY or (name, i) == ("div", 0)
        hides_nan = (is_nan_test(node) or name in catalogue.COMPARISONS) and not is_exempt(
            node, self.strict
        )
        selects = _gap_of_cases(node.ins[1:]) if (name, i) == ("select_n", 0) else Gap.FINITE

        def change(jump: Jump) -> Jump:
            hidden = hides_nan if jump.gap == Gap.UNDEFINED else not keeps_infinity
            gap = min(Gap.FINITE if hidden else jump.gap, selects)
            return Jump(jump.cause, jump.moves, gap, min(jump.distance + step, _FAR))

        return taint.map(change)

    def _with_own_jump(self, node: Op, out: Var, taint: Taint, moves: int) -> Taint:
        what = moves and self._what_jumps(node, out, self.intervals, self.strict)
        if not what:
            return Taint(0, taint.jumps) if node.name in catalogue.COMPARISONS else taint
        if is_exempt(node, self.strict):
            return taint
        near = continuity.is_boundary(node) and symbolic.sees_through(node) and not self.strict
        jump = Jump(Cause(what, source=node.source), moves, Gap.FINITE, 0 if near else _FAR)
        return self.join(
            taint if is_inexact(out) else Taint(0, taint.jumps), Taint(0, {node: jump})
        )

    def chosen(self, var: Var, fact: Taint) -> Taint:
        if not is_inexact(var):
            return fact
        jumps = {}
        for key, jump in fact.jumps.items():
            gap = min(jump.gap, self._gap(var, key)) if jump.distance < _FAR else jump.gap
            if gap != Gap.NONE:
                jumps[key] = jump._replace(gap=gap, distance=min(jump.distance + 1, _FAR))
        return Taint(fact.moves, jumps)

    def decided_by(self, predicate: Var) -> Taint:
        return Taint(0, self[predicate].map(_finite).jumps)

    def carried(self, loop: Loop, fact: Taint) -> Taint:
        return fact.map(_far)

    sliced = stacked = initial = final = carried


def _gap_of_cases(cases: Sequence[Var]) -> Gap:
    """The gap of a choice between two cases, where one may be a constant that is not finite."""
    values = [fill(case) or 0 for case in cases] if len(cases) == 2 else []
    if any(map(math.isnan, values)):
        return Gap.UNDEFINED
    return Gap.INFINITE if any(map(math.isinf, values)) else Gap.FINITE


def _inner_causes(site: Site) -> Sequence[Cause | None]:
    """For each leaf of a rule, why it cannot be differentiated, if it cannot."""
    rule = site.rule
    if any(known := rule.jumps()):
        return known
    noise = jax.tree.map(lambda request: request.type, rule.noise())
    value = site.outcome.value
    block, _, _ = trace(lambda r, x, n: r.smooth_parts(n, x), rule, value, noise)
    leaves, values = len(site.types), len(jax.tree.leaves(value))
    inner = Smoothness(block, {}, block.ins[: leaves + values])
    on_value = (1 << leaves + values) - (1 << leaves)
    found = inner.join_all(inner[var] for var in block.outs).jumps.values()
    # A density that is zero beyond a point that moves is a support that moves.
    jumps = [
        x for x in found if x.gap == Gap.FINITE or (x.gap == Gap.INFINITE and x.moves & on_value)
    ]
    cause = _JUMPING_SAMPLER if rule.pathwise or rule.undecided else _JUMPING_DENSITY
    return [cause if inner.cause(var, jumps) else None for var in block.ins[:leaves]]
