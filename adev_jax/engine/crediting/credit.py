"""Which terms of the loss each draw answers for."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from adev_jax.analysis.credit.bounds import Bound, bounds
from adev_jax.analysis.credit.reach import Reach, Reaches, over_all_steps
from adev_jax.analysis.credit.terms import split
from adev_jax.analysis.credit.ties import UNTIED
from adev_jax.core.arrays import Shape, default_float
from adev_jax.core.graph import Block, Const, Draw, Var, in_while, steps_around
from adev_jax.core.rule import Setting
from adev_jax.core.site import Site
from adev_jax.engine.crediting.tail import Tail
from adev_jax.engine.running.ledger import Slot
from adev_jax.errors import UnsupportedError

_INSIDE_AN_ESTIMATOR = (
    "This estimator adds a cost with `credit=False`, but the draws that lead to it answer for its "
    "whole value. Add that cost outside the estimator."
)


class Term(NamedTuple):
    """An array that enters the loss linearly, stacked over the scans around it."""

    slot: Slot
    shape: Shape
    reach: Reach
    bound: Bound | None = None
    """Its particles, if they are each other's baselines."""

    def has_particles(self, node: Draw) -> bool:
        """Whether it is a bound over particles of this draw."""
        return self.bound is not None and any(node in x for x in self.bound.particles.values())


class Part(NamedTuple):
    """A part of the loss: its terms, and the affine function that combines them."""

    tail: Tail
    terms: list[Term]


class Credit:
    """The terms of a program, and the draws that reach each.

    `answered` is what the draws answer for, and `unanswered` holds the costs with `credit=False`.
    Most draws answer for the terms that they reach. One in `in_order` answers, as in the paper, for
    all that comes after it.
    """

    def __init__(
        self,
        block: Block,
        sites: Mapping[Draw, Site],
        setting: Setting,
        pivots: Collection[Draw] = (),
    ) -> None:
        self._block, self._splits = block, setting.reduce_variance
        self.in_order = {node for node in sites if _in_order(node, sites[node], setting)}
        tracked = {node for node, site in sites.items() if site.rule.undecided or site.weighted}
        tracked.update(pivots)
        self.reaches = Reaches(block, sites, tracked)
        plain = {x for x in tracked if self._splits and _takes_a_baseline(sites[x])}
        self._bounds = bounds(block, self.reaches, plain) if plain else {}
        result, *costs = block.credited
        self.answered = self._part(result, costs, ordered=bool(self.in_order))
        if not setting.reduce_variance and tracked:
            everything = {node: UNTIED for node in sites if node in tracked}
            others = [term for term in self.terms if term.slot.place is not result]
            self.terms[:] = Term(Slot(result), result.shape, everything), *others
        self.unanswered = self._unanswered(sites, [x for x in block.costs if x not in costs])
        self.controls = [
            self._control(node, site)
            for node, site in sites.items()
            if self.has_control(node, site)
        ]
        """Terms whose mean is zero. They take the weights of the draws that lead to them."""

    def has_control(self, node: Draw, site: Site) -> bool:
        """Whether the draw adds a term of its own, from its rule or from its baseline."""
        baseline = site.outcome.baseline is not None and node in self.in_order
        return baseline or site.outcome.control is not None

    @property
    def terms(self) -> list[Term]:
        """The terms that the draws answer for."""
        return self.answered.terms

    @property
    def all_reaches(self) -> list[Reach]:
        """The reach of every term and control."""
        return [term.reach for term in self.terms + self.controls + self.unanswered.terms]

    def _part(self, result: Var, costs: list[Var], ordered: bool = False) -> Part:
        roots = [result, *costs]
        computed = split(roots, self.reaches, ordered, self._bounds) if self._splits else set()
        tail = Tail(self._block, result, costs, computed)
        needed = (var for var in tail.inputs if self.reaches[var] or (ordered and var in costs))
        return Part(tail, list(map(self._term, needed)))

    def _unanswered(self, sites: Mapping[Draw, Site], costs: list[Var]) -> Part:
        """Only the draws whose weights make up the law of such a cost are in its reach."""
        for node, site in sites.items():
            outer = (sites[draw].weighted for draw in self.reaches.parameters(node))
            if _has_unanswered(site) and any(outer):
                raise UnsupportedError(node.source.explain(_INSIDE_AN_ESTIMATOR))
        tail, terms = self._part(Const((), default_float(), value=0.0), costs)
        weighs = {x for x, s in sites.items() if s.rule.undecided or s.outcome.weight is not None}
        kept = lambda reach: {node: ties for node, ties in reach.items() if node in weighs}
        return Part(tail, [term._replace(reach=kept(term.reach)) for term in terms])

    def _term(self, var: Var) -> Term:
        reach = over_all_steps(self.reaches[var], var)
        return Term(Slot(var), steps_around(var) + var.shape, reach, self._bounds.get(var))

    def _control(self, node: Draw, site: Site) -> Term:
        reach = over_all_steps(self.reaches.parameters(node), node)
        others = {draw: ties for draw, ties in reach.items() if draw is not node}
        return Term(Slot(node, "control"), steps_around(node) + site.shape, others)


def _in_order(node: Draw, site: Site, setting: Setting) -> bool:
    outcome = site.outcome
    if outcome.score is None or site.rule.replicas > 1:
        return False
    if not setting.reduce_variance or outcome.control is not None:
        return True
    # A baseline stands for all that follows, so it would spoil the credit of one term alone.
    return outcome.baseline is not None and (in_while(node) or not setting.has_peers)


def _takes_a_baseline(site: Site) -> bool:
    """Whether the draw has a score and nothing else, or may be given one."""
    outcome = site.outcome
    alone = all(x is None for x in (outcome.weight, outcome.baseline, outcome.control))
    return site.rule.undecided or (outcome.score is not None and alone)


def _has_unanswered(site: Site) -> bool:
    if site.rule.program is None:
        return False
    block, sites = site.rule.program
    return len(block.costs) >= len(block.credited) or any(map(_has_unanswered, sites.values()))
