"""Follows tangents to each `stop_gradient`, and each of those on to the loss.

Invariant: if removing a stop could change a derivative of the credited loss, the stop is in
`Holds.stops`, with every input and draw whose tangent it may cut.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import compress, takewhile
from typing import NamedTuple

from adev_jax.analysis.smoothness import trusted
from adev_jax.analysis.smoothness.taint import indices
from adev_jax.analysis.spreading import STEPS, Nested
from adev_jax.analysis.stops.shifts import cancelling
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Block, Cost, Draw, Op, Var
from adev_jax.core.site import Site

_NUMERICS = tuple(
    f"jax._src.{name}"
    for name in ("image", "lax.linalg", "lax.other", "nn", "numpy", "ops", "random", "scipy")
)
"""Where JAX stops gradients for its own reasons, as it also does when it batches a `cond`."""
_AT_THE_EDGE = "numpyro.distributions.continuous.Beta.log_prob"
"""This stops only its value at 0 and 1."""


class Hold(NamedTuple):
    """Sets of bits: `cut` and `drawn` of stops, and the others of inputs and draws that move."""

    live: int = 0
    """Those whose tangents reach the variable."""
    scored: int = 0
    """Those whose tangents would, had `sample` not chosen a score."""
    cut: int = 0
    """The stops behind it, along real values."""
    drawn: int = 0
    """The stops behind the parameters of a draw that it depends on."""
    split: int = 0
    """The draws among `live` that have a score besides their tangent."""


class Stop(NamedTuple):
    """A `stop_gradient` that counts."""

    node: Op
    live: list[Var | Draw]
    scored: list[Var | Draw]
    split: list[Var | Draw]


class Holds(Nested[Hold]):
    """The stops of a program. An undecided draw starts a path, and ends those that lead to it."""

    nothing = Hold()

    def __init__(self, block: Block, sites: Mapping[Draw, Site], moving: Sequence[Var]) -> None:
        super().__init__(sites)
        self.stops: list[Stop] = []
        self.held: list[Var | Draw] = []
        """The draws that are `split`, and whose tangents reach stops and nothing else."""
        self._used = 0
        self.critics: list[tuple[Cost, list[Var | Draw]]] = []
        """Each cost with `credit=False`, and the inputs and draws whose tangents reach it."""
        critics = list(_uncredited(block, sites))
        self._written = {node: i for i, node in enumerate(dict.fromkeys(_written(block, sites)))}
        if not self._written and not critics:
            return
        self._bits: dict[Var | Draw, int] = {var: 1 << i for i, var in enumerate(moving)}
        self.facts.update((var, Hold(self._bits[var])) for var in moving)
        self.run(block)
        end, origins = self.join_all(self[var] for var in block.credited), list(self._bits)
        named = lambda bits: [origins[j] for j in indices(bits)]
        for node, i in self._written.items():
            if (end.cut | end.drawn) >> i & 1:
                hold = self[node.ins[0]]
                self.stops.append(Stop(node, *map(named, (hold.live, hold.scored, hold.split))))
                self.held += named(hold.split & ~(end.split | self._used))
        self.critics += [(cost, named(self[cost.ins[0]].live)) for cost in critics]

    def join(self, a: Hold, b: Hold) -> Hold:
        return Hold(*map(int.__or__, a, b))

    def decided_by(self, predicate: Var) -> Hold:
        return Hold(drawn=self[predicate].drawn)

    def op(self, node: Op) -> list[Hold]:
        if node.body and not trusted.has_its_own_derivative(node):
            return self.run(node.body)
        hold = self.join_all(self[var] for var in node.ins)
        if node.name == "adev_incidental":
            return [self.nothing]
        if node in self._written:
            return [Hold(0, 0, hold.cut | 1 << self._written[node], hold.drawn)]
        real = node.name not in STEPS
        return [hold if real and is_inexact(x) else Hold(drawn=hold.drawn) for x in node.outs]

    def draw(self, node: Draw) -> Hold:
        hold, site = super().draw(node), self.sites[node]
        if not site.rule.program and (site.weighted or not site.rule.pathwise):
            self._used |= self.join_all(self[node.ins[i]] for i in site.operands).split
        scored = compress(site.operands, site.rule.scored_leaves())
        if any(self[node.ins[i]].live for i in scored):
            return hold._replace(split=hold.split | self._bits[node])
        return hold

    def plain_draw(self, node: Draw, site: Site, operands: Hold) -> Hold:
        rule, after = site.rule, Hold(drawn=operands.cut | operands.drawn)
        moves = operands.live | operands.scored
        if rule.discrete or not (rule.pathwise or node.site.rule.undecided) or not moves:
            return after
        bit = self._bits.setdefault(node, 1 << len(self._bits))
        if rule.undecided:
            return after._replace(live=bit)
        if rule.pathwise:
            return operands._replace(live=operands.live and operands.live | bit)
        return after._replace(scored=moves | bit)


def _uncredited(block: Block, sites: Mapping[Draw, Site]) -> Iterator[Cost]:
    for node in block.walk():
        if isinstance(node, Cost) and not node.credit:
            yield node
        elif isinstance(node, Draw) and (program := sites[node].rule.program):
            yield from _uncredited(*program)


def _written(block: Block, sites: Mapping[Draw, Site]) -> Iterator[Op]:
    """The stops that someone wrote, as opposed to those inside JAX, and that do not cancel."""
    stops = (x for x in block.nodes if isinstance(x, Op) and x.name == "stop_gradient")
    written = set(filter(_is_written, stops))
    counting = written and written - cancelling(block)
    for node in block.nodes:
        if isinstance(node, Op) and node in counting:
            yield node
        elif isinstance(node, Op) and node.body:
            yield from _written(node.body, sites)
        elif isinstance(node, Draw) and sites[node].rule.program:
            yield from _written(*sites[node].rule.program)
        for body in node.blocks:
            yield from _written(body, sites)


def _is_written(stop: Op) -> bool:
    calls = list(takewhile(lambda call: call.startswith("jax."), stop.source.library_calls))
    own = any(call.startswith(_NUMERICS) or "_cond_batching_rule" in call for call in calls)
    called = any(call.endswith("stop_gradient") for call in calls)
    own |= _AT_THE_EDGE in stop.source.library_calls
    author = stop.source.author
    own |= author.package == "equinox" and trusted.is_an_equinox_loop(stop)
    return called and not own and author.package not in ("adev_jax", "diffrax")
