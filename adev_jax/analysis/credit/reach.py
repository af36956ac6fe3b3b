"""Which weighted draws each variable depends on, element by element and step by step."""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache, partial
from types import MappingProxyType

from adev_jax.analysis.credit.axes import follow
from adev_jax.analysis.credit.ties import UNTIED, Tie, Ties, common, looking_back
from adev_jax.analysis.flow import Flow
from adev_jax.analysis.places import counted_scan
from adev_jax.core.graph import Block, Draw, Loop, Op, Scan, Var, scans_around, steps_around
from adev_jax.core.site import Site

Reach = Mapping[Draw, Ties]
"""The draws that reach a variable, each with its ties."""


def _retie(reach: Reach, change: Callable[[Tie], Iterable[Tie]]) -> Reach:
    if not any(reach.values()):
        return reach
    changed = cache(lambda ties: frozenset(new for tie in ties for new in change(tie)))
    return {draw: changed(ties) for draw, ties in reach.items()}


def _along_axes(reach: Reach, change: Callable[[Tie], Iterable[Tie]]) -> Reach:
    """Change the ties to the variable's own axes, and keep those to the loops around it."""
    return _retie(reach, lambda tie: change(tie) if isinstance(tie.axis, int) else [tie])


def _moved(reach: Reach, to: Callable[[int], int | Scan | None]) -> Reach:
    """Move the ties on each of the variable's own axes, or drop them for None."""

    def move(tie: Tie) -> list[Tie]:
        axis = to(tie.axis) if isinstance(tie.axis, int) else tie.axis
        return [] if axis is None else [tie._replace(axis=axis)]

    return _retie(reach, move)


def _indexed(node: Op, tie: Tie) -> Iterable[Tie]:
    """`x[i]`, where `i` counts the steps of a scan, is like a slice that the scan makes itself."""
    assert isinstance(tie.axis, int)
    size = node.ins[0].shape[tie.axis]
    scan = counted_scan(node.ins[1 + tie.axis]) if node.outs[0].shape[tie.axis] == 1 else None
    once = scan and scan.length == size and scan not in node.ins[0].within
    return [tie._replace(axis=scan)] if scan and once else follow(node, 0, node.outs[0], tie)


class Reaches(Flow[Reach]):
    """The reach of the draws in `tracked`, over all variables of a program."""

    nothing: Reach = MappingProxyType({})

    def __init__(self, block: Block, sites: Mapping[Draw, Site], tracked: Collection[Draw]) -> None:
        super().__init__()
        self.sites, self.tracked = sites, tracked
        if tracked:
            self.run(block)

    def join(self, a: Reach, b: Reach) -> Reach:
        if not a or not b or a is b:
            return a or b
        return {**a, **b, **{draw: common(a[draw], b[draw]) for draw in a.keys() & b.keys()}}

    def op(self, node: Op) -> list[Reach]:
        if not any(self[var] for var in node.ins):
            return [self.nothing] * len(node.outs)
        if node.body and node.name != "shard_map":
            # A custom derivative may read an input that the value does not.
            every = {draw: UNTIED for var in node.ins for draw in self[var]}
            return [{**every, **reach} for reach in self.run(node.body)]
        return [self._through(node, out) for out in node.outs]

    def _through(self, node: Op, out: Var) -> Reach:
        ins = enumerate(node.ins)
        if node.name == "dynamic_slice" and not any(self[x] for x in node.ins[1:]):
            return _along_axes(self[node.ins[0]], partial(_indexed, node))
        return self.join_all(_along_axes(self[x], partial(follow, node, i, out)) for i, x in ins)

    def parameters(self, node: Draw) -> Reach:
        """The reach of the parameters of a draw, tied to the axes of its elements."""
        site = self.sites[node]
        return self.join_all(self._operand(node, site, i) for i in site.operands)

    def _operand(self, node: Draw, site: Site, i: int) -> Reach:
        return _moved(self[node.ins[i]], dict(enumerate(site.axes_of(i))).get)

    def draw(self, node: Draw) -> Reach:
        if node not in self.tracked:
            return self.parameters(node)
        shape = self.sites[node].shape
        axes = zip(
            [*scans_around(node), *range(len(shape))], steps_around(node) + shape, strict=True
        )
        own = (Tie(i, 1, axis, 1, size) for i, (axis, size) in enumerate(axes) if size > 1)
        return self.join(self.parameters(node), {node: frozenset(own)})

    def sliced(self, loop: Scan, fact: Reach) -> Reach:
        return _moved(fact, lambda axis: axis - 1 if axis else loop)

    def stacked(self, loop: Scan, fact: Reach) -> Reach:
        shifted = _moved(fact, lambda axis: axis + 1)
        return _retie(shifted, lambda tie: [tie._replace(axis=0) if tie.axis is loop else tie])

    def carried(self, loop: Loop, fact: Reach) -> Reach:
        if not isinstance(loop, Scan):
            return fact
        back = partial(looking_back, length=loop.length, reverse=loop.reverse, inclusive=False)
        return _retie(fact, lambda tie: back(tie) if tie.axis is loop else [tie])

    def final(self, loop: Loop, fact: Reach) -> Reach:
        return _retie(fact, lambda tie: [] if tie.axis is loop else [tie])


def over_all_steps(reach: Reach, place: Var | Draw) -> Reach:
    """The reach of the array that stacks `place` over the scans around it."""
    loops = scans_around(place)

    def renumber(tie: Tie) -> list[Tie]:
        if isinstance(tie.axis, int):
            return [tie._replace(axis=len(loops) + tie.axis)]
        return [tie._replace(axis=loops.index(tie.axis))] if tie.axis in loops else []

    return _retie(reach, renumber)
