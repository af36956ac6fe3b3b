"""Finds the totals of a program: the variables that are only added up, on the way to its result.

Invariant: a total is an affine function of its parts, with coefficients that no summed draw
reaches, and only other totals read it. So its mean is that function of the means of its parts.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator

from adev_jax.analysis.credit.reach import Reaches
from adev_jax.analysis.credit.terms import addends
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import (
    Block,
    Cond,
    Cost,
    Draw,
    Node,
    Op,
    Scan,
    Var,
    parents,
    predicates,
    reachable,
)

Totals = dict[Var, list[Var]]
"""The parts of each total."""


def totals(
    program: Block, reaches: Reaches, allowed: Callable[[Var], bool], around: Collection[Node]
) -> tuple[Totals, set[Var]]:
    """The totals, and the variables that something needs whole.

    No total is in a `cond`, unless that is one of the nodes `around` the draws.
    """
    found: Totals = {}

    def visit(var: Var) -> list[Var]:
        is_open = all(isinstance(x, Scan) or x in around for x in var.within)
        found[var] = _parts(var, reaches, around) if is_open and allowed(var) else []
        return found[var]

    reachable(program.credited, visit)
    reads = list(_reads(program))
    while True:
        whole = set(reachable([*reads, *(x for v in found if not found[v] for x in parents(v))]))
        ended = [v for v in found if found[v] and (v in whole or _carry(v) in whole)]
        if not ended:
            break
        found |= {var: [] for var in ended}
    return {x: found[x] for x in reachable(program.credited, found.__getitem__) if found[x]}, whole


def _parts(var: Var, reaches: Reaches, around: Collection[Node]) -> list[Var]:
    node = var.node
    if (isinstance(node, Op) and node.name == "select_n") or (
        isinstance(node, Cond) and node in around
    ):
        test, *cases = parents(var)  # As in a mask for padding.
        return cases if reaches[var] and not reaches[test] and is_inexact(var) else []
    return addends(var, reaches)


def _reads(program: Block) -> Iterator[Var]:
    for node in program.walk():
        if isinstance(node, Draw | Cost):
            yield from predicates(node)
            yield from node.ins if isinstance(node, Draw) or not node.credit else ()


def _carry(var: Var) -> Var | None:
    if not isinstance(scan := var.node, Scan):
        return None
    i = (scan.body.ins if var in scan.body.ins else scan.outs).index(var)
    return scan.body.ins[i] if i < scan.carries else None


def worth_splitting(totals: Totals, sharpness: Callable[[Var], Hashable]) -> set[Var]:
    """The totals that are carried or that mix what their parts keep apart, and those after."""
    users = defaultdict(list)
    for var, parts in totals.items():
        for part in parts:
            users[part].append(var)
    blurs = lambda var: any(x and x != sharpness(var) for x in map(sharpness, totals[var]))
    return set(reachable([x for x in totals if _carry(x) or blurs(x)], users.__getitem__))
