"""Which *sources* each variable is a function of: summed draws, and the states of chains.

Unlike a reach, this stops at each source. A draw depends on its parameters only by its chances, and
a state depends on the steps before it only by its chances.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from adev_jax.analysis.credit.reach import Reach, Reaches
from adev_jax.analysis.credit.ties import NOW, Tie
from adev_jax.core.arrays import Shape
from adev_jax.core.graph import Block, Draw, Loop, Scan, Var, predicates
from adev_jax.core.site import Site
from adev_jax.distributions.categorical import Categorical
from adev_jax.distributions.trials import Bernoulli, Binomial

if TYPE_CHECKING:
    from adev_jax.analysis.chains.states import State

Source = Draw | Var
"""A draw, or a state: at the start of a step, or after the last."""
Axis = int | Scan
"""An axis of an array, or the steps of a scan around it."""
Pairing = dict[Any, dict[Axis, Axis]]
"""For each source, the axis of a variable that runs along each of some of its own."""


def is_an_index(law: Any) -> bool:
    """Whether the values of a distribution are 0, 1 and so on, up to a known size."""
    return isinstance(law, Bernoulli | Binomial | Categorical) and law.support_size is not None


class Sources(Reaches):
    """The sources of each variable of one block."""

    def __init__(
        self,
        scope: Block,
        sites: Mapping[Draw, Site],
        draws: Collection[Draw],
        states: "Mapping[Scan, Sequence[State]]",
    ) -> None:
        super().__init__(scope, sites, ())
        self.scope, self.draws, self.states = scope, draws, states
        self.axes: dict[Any, dict[Axis, int]] = {}
        """The axes of each source, with their lengths."""
        self._bodies = {scan.body: own for scan, own in states.items()}
        self.run(scope)

    def pairing(self, reach: Reach, shape: Shape) -> Pairing:
        """The ties that run along whole axes, element for element."""
        found: Pairing = {source: {} for source in reach}
        for source, ties in reach.items():
            axes = list(self.axes[source].items())
            for tie in ties:
                own, size = axes[tie.source]
                other = tie.axis.length if isinstance(tie.axis, Scan) else shape[tie.axis]
                if tie.lags == NOW and tie.size == size == other:
                    found[source][own] = tie.axis
        return found

    def conditions(self, node: Draw) -> Reach:
        """The sources of the chances of a draw, and of whether it is made."""
        tests = [x for x in [*predicates(node), node.live] if x]
        return self.join_all([self.parameters(node), *map(self.__getitem__, tests)])

    def _own(self, source: Source, shape: Shape) -> Reach:
        scans = [x for x in source.within if isinstance(x, Scan) and x.id in self.scope.ids]
        axes = self.axes[source] = {x: x.length for x in scans} | dict(enumerate(shape))  # type: ignore[operator]
        ties = (Tie(i, 1, axis, 1, n) for i, (axis, n) in enumerate(axes.items()) if n > 1)
        return {source: frozenset(ties)}  # type: ignore[dict-item]

    def _state(self, state: "State", var: Var) -> Reach:
        start = self.nothing if state.start == "known" else self[state.first]
        return self.join(self._own(var, var.shape), start)

    def draw(self, node: Draw) -> Reach:
        if node not in self.draws:
            return self.parameters(node)
        own = self._own(node, node.site.shape)
        return own if is_an_index(node.site.rule.law) else self.join(own, self.parameters(node))

    def run(self, block: Block) -> list[Reach]:
        self.facts.update({x.var: self._state(x, x.var) for x in self._bodies.get(block, ())})
        return super().run(block)

    def _loop(self, node: Loop) -> list[Reach]:
        outs = super()._loop(node)
        for state in self.states.get(node, ()) if isinstance(node, Scan) else ():
            outs[state.position] = self._state(state, state.last)
        return outs
