"""Which terms of the loss each draw answers for."""

from collections.abc import Mapping
from typing import NamedTuple

from adev_jax.analysis.credit.reach import Reach, Reaches, over_all_steps
from adev_jax.analysis.credit.terms import split
from adev_jax.analysis.credit.ties import UNTIED
from adev_jax.core.arrays import Shape
from adev_jax.core.graph import Block, Draw, Var, in_while, steps_around
from adev_jax.core.rule import Setting
from adev_jax.core.site import Site
from adev_jax.engine.crediting.tail import Tail
from adev_jax.engine.running.ledger import Slot


class Term(NamedTuple):
    """An array that enters the loss linearly, stacked over the scans around it."""

    slot: Slot
    shape: Shape
    reach: Reach


class Credit:
    """The terms of a program, and the two ways in which a draw is credited with them.

    Most draws are credited by data flow, with the terms that they can reach. A draw in `in_order`
    is credited as in the paper, with the result and with every cost that is added after it.
    """

    def __init__(self, block: Block, sites: Mapping[Draw, Site], setting: Setting) -> None:
        self.in_order = {node for node in sites if _in_order(node, sites[node], setting)}
        tracked = {
            node
            for node, site in sites.items()
            if site.rule.undecided
            or (site.weighted and (node not in self.in_order or site.outcome.weight is not None))
        }
        self.reaches = reaches = Reaches(block, sites, tracked)
        result = block.outs[0]
        roots = [result, *block.costs]
        computed = set()
        if setting.reduce_variance:
            computed = split(roots, block.costs if self.in_order else (), reaches)
        self.tail = Tail(block, computed)
        self.terms = [self._term(var) for var in self.tail.inputs if reaches[var]]
        if not setting.reduce_variance and tracked:
            everything = {node: UNTIED for node in sites if node in tracked}
            others = (term for term in self.terms if term.slot.place is not result)
            self.terms = [Term(Slot(result), result.shape, everything), *others]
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
    def all_reaches(self) -> list[Reach]:
        """The reach of every term and control."""
        return [term.reach for term in self.terms + self.controls]

    def _term(self, var: Var) -> Term:
        reach = over_all_steps(self.reaches[var], var)
        return Term(Slot(var), steps_around(var) + var.shape, reach)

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
