"""Which steps of a draw come before which elements of a term.

Invariant: the shares do not overlap, and together they cover all that the term depends on.
"""

from collections.abc import Iterator

from adev_jax.analysis.credit.ties import AFTER, BEFORE, Tie, Ties
from adev_jax.core.graph import Draw, Var, scans_around


def earlier(draw: Draw, var: Var, reach: Ties) -> Iterator[Ties]:
    """The shares of a draw that are made before `var`, which is stacked over its scans.

    `reach` holds the ties between the two. They tell which step made each element of an array that
    has left its scan.
    """
    precedes = draw.id < var.id or (var.node in draw.within and var in var.node.outs)
    around, same = scans_around(var), set[Tie]()
    for i, scan in enumerate(scans_around(draw)):
        past, future = (AFTER, BEFORE) if scan.reverse else (BEFORE, AFTER)
        if scan.length <= 1:
            continue
        if scan in around:
            step = Tie(i, 1, i, 1, scan.length)
        else:
            ties = (x for x in reach if (x.source, x.size) == (i, scan.length))
            found = next((x for x in ties if not x.lags & future), None)
            if found is None or not precedes:
                break
            step = Tie(*found[:5])
        yield frozenset([*same, step._replace(lags=past)])
        same.add(step)
    if precedes:
        yield frozenset(same)
