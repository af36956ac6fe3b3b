"""Follows the key of a sampler back to `random_key`.

Invariant: if there is no doubt about a sampler, then in any run each of its keys descends from
`random_key`, and no other lane, step or operation draws from that key, from a descendant of it or
from an ancestor. So its result is independent of all else, and a fresh draw can take its place.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from adev_jax.analysis.keys.claims import Claim
from adev_jax.analysis.keys.samplers import Sampler
from adev_jax.analysis.keys.tables import Table, Tables, loops_around, widened
from adev_jax.analysis.keys.views import DERIVING, Views, branches_around, passes_keys
from adev_jax.core.graph import Block, Cond, Draw, Loop, Node, Op, Var, every_node
from adev_jax.core.source import Source


class Doubt(NamedTuple):
    """Why a key is not a sampler's own, as a sentence with a gap for each line."""

    why: str
    lines: tuple[Source, ...] = ()


FIXED = Doubt(
    "its key does not come from `random_key()` in this program, by `split` and `fold_in`."
)
_TWICE = "a key is used, or may be, both{}and{}"
_EACH_STEP = "a key is used{}and may be the same in each step of the loop{}"
_COPIED = "a key is used{}and may be the same in several lanes or steps; it is made{}"


class Lineage:
    """All the claims on the keys of a program."""

    def __init__(self, block: Block, samplers: Sequence[Sampler]) -> None:
        self.tables = Tables()
        self.views = Views(block, self.tables)
        self._claims: dict[Var, list[Claim]] = defaultdict(list)
        """For each origin that is used, the claims on it."""
        self._parents: dict[Var, list[Claim]] = {}
        """For each, the claims that make it."""
        self._carried: dict[tuple[Loop, int], list[Claim]] = {}
        self._conflict = cache(self._find_conflict)
        self._own = {x: self._claim(x.key, x.nodes[-1], x.source) for x in samplers}
        inside = set(every_node(node for x in samplers for node in x.nodes))
        for node in (x for x in block.walk() if x not in inside and not passes_keys(x)):
            for var in filter(self.views.holds.__getitem__, node.ins):
                self._claim(var, node, node.source)
        while fresh := [x for x in self._claims if x not in self._parents]:
            self._parents.update({x: list(self._sources(x)) for x in fresh})
        for origin, parents in self._parents.items():
            if isinstance(op := origin.node, Op) and op.name == "random_split" and parents:
                used = np.array(list(frozenset().union(*(x.keys for x in self._claims[origin]))))
                parents[0].children = Table(used // 2 % np.prod(op.params["shape"], dtype=int))

    def doubt(self, sampler: Sampler) -> Doubt | None:
        """Why a draw cannot take the place of a sampler, if it cannot."""
        chain, seen = [self._own[sampler]], set()
        for origin in (claim.origin for claim in chain):
            if not self.views.holds[origin]:
                return FIXED
            if origin not in seen:
                seen.add(origin)
                chain += self._parents[origin]
        if sampler.shares_noise:
            return Doubt(_COPIED, (sampler.source, _made(chain[0].origin)))
        return next(filter(None, map(self._conflict, chain)), None)

    def _find_conflict(self, claim: Claim) -> Doubt | None:
        if loop := claim.idle_loop(self.tables.steps):
            return Doubt(_EACH_STEP, (claim.source, loop.source))
        if claim.repeats() or self.views.may_repeat(claim.origin):
            return Doubt(_COPIED, (claim.source, _made(claim.origin)))
        rivals = (x for x in self._claims[claim.origin] if x is not claim and claim.meets(x))
        return next((Doubt(_TWICE, (claim.source, x.source)) for x in rivals), None)

    def _claim(self, var: Var, at: Node | Var, source: Source, end: Block | None = None) -> Claim:
        """Claim keys where a node runs, or else at the end of one of its blocks."""
        view, loops, branches = self.views[var], loops_around(at), branches_around(at.within, at)
        if isinstance(at, Cond) and end:
            branches |= {(at, at.branches.index(end))}
        elif isinstance(at, Loop) and end:
            loops.append(at)
        names = widened(view.names, var, len(loops))
        claim = Claim(view.origin, names, loops, branches | view.branches, source)
        self._claims[view.origin].append(claim)
        return claim

    def _sources(self, origin: Var) -> Iterator[Claim]:
        """The claims that make an origin. One that only hands keys on is named by a later use."""
        node, use = origin.node, self._claims[origin][0].source
        if node is None or isinstance(node, Draw) or not self.views.holds[origin]:
            return
        if isinstance(node, Op) and node.name in DERIVING:
            claim = self._claim(node.ins[0], node, node.source)
            yield self._folded(claim, node) if node.name == "random_fold_in" else claim
        elif isinstance(node, Op):
            keys = (x for x in node.ins if x.dtype == origin.dtype)
            yield from (self._claim(var, node, use) for var in keys)
        elif isinstance(node, Cond):
            i = node.outs.index(origin)
            yield from (self._claim(x.outs[i], node, use, x) for x in node.branches)
        elif isinstance(node, Loop):
            yield from self._through_loop(node, origin, use)

    def _through_loop(self, loop: Loop, origin: Var, use: Source) -> list[Claim]:
        """What a step leaves goes to the next step or out of the loop, so both share its claims."""
        i = (loop.body.ins if origin in loop.body.ins else loop.outs).index(origin)
        if i >= loop.carries:
            return [self._claim(loop.body.outs[i], loop, use, loop.body)]
        if (loop, i) not in self._carried:
            start = self._claim(loop.ins[i], loop, use)
            self._carried[loop, i] = [start, self._claim(loop.body.outs[i], loop, use, loop.body)]
        return self._carried[loop, i]

    def _folded(self, claim: Claim, fold: Op) -> Claim:
        data, depth = fold.ins[1], len(claim.loops)
        table = self.tables[data]
        if not table or table.unknown > claim.depth:
            table = Table(np.zeros((1,) * (depth + len(data.shape)), int), unknown=claim.depth)
        else:
            table = table._replace(values=widened(table.values, data, depth))
        rank = depth + len(fold.outs[0].shape)
        ranked = lambda x: x.reshape(x.shape + (1,) * (rank - x.ndim))
        claim.folded = claim.children = table._replace(values=ranked(table.values))
        names = ranked(claim.names)
        lanes = (
            n if own == 1 else 1
            for n, own in zip(fold.outs[0].shape, claim.folded.values.shape[depth:], strict=True)
        )
        claim.names = np.broadcast_to(
            names, np.broadcast_shapes(names.shape, (*[1] * depth, *lanes))
        )
        return claim


def _made(origin: Var) -> Source:
    assert origin.node
    return origin.node.source
