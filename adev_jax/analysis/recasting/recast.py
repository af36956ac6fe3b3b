"""Rewrites a program, with a draw for each of some of its variables."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from adev_jax.analysis.constants import constant
from adev_jax.analysis.recasting.poles import still_at_zero, waits, without_poles
from adev_jax.analysis.thresholds.survey import Survey
from adev_jax.core.graph import Node, Op, Var
from adev_jax.core.load import Cursor, load_op
from adev_jax.core.primitives import draw
from adev_jax.core.rewrite import Bundle, Rewriter, prune
from adev_jax.core.source import Source

_SMALL = 2**10


class Recast(NamedTuple):
    """`out` is to be `make(sample, *reads)`, which has the same law given all else."""

    out: Var
    reads: Sequence[Var]
    make: Callable[..., Array]
    source: Source
    discrete: bool = True


class Recaster(Rewriter):
    """Makes these changes, and drops the steps that are then of no use.

    To a `strict` check each new draw is one step, whatever keeps its parameters valid.
    """

    def __init__(self, survey: Survey, recasts: Iterable[Recast], strict: bool) -> None:
        super().__init__()
        block, self._waits = survey.block, set() if strict else waits(survey)
        self.recasts, self._strict = {x.out: x for x in recasts}, strict
        self._keys = next(x.site.rule for x in block.draws if x.site.rule.gives_keys)
        self.block = self.rewritten(block)
        prune(self.block)

    def extend(self, at: Cursor, nodes: Sequence[Node]) -> None:
        for node in nodes:
            super().extend(at, [node])
            for recast in filter(None, map(self.recasts.get, node.outs)):
                here = replace(at.like(node), source=recast.source)
                here = replace(here, assumed_smooth=True, settled=True) if self._strict else here
                self.bundles[recast.out] = [self._made(here, recast)]

    def op(self, at: Cursor, node: Op) -> list[Bundle]:
        if node not in self._waits:
            return super().op(at, node)
        noise, rate = self.copies(node.ins)
        return [load_op(at, node.eqn, [noise, at.apply(still_at_zero, rate)])]

    def _made(self, at: Cursor, recast: Recast) -> Var:
        sample = lambda law: draw(self._keys.stand_in(law))
        known = [constant(var) if var.size <= _SMALL else None for var in recast.reads]

        def make(values: list[Any]) -> Array:
            # A count that is a constant stays one, so that its outcomes can be listed.
            values = [x if c is None else np.asarray(c) for x, c in zip(values, known, strict=True)]
            return recast.make(sample, *values).astype(recast.out.dtype)

        reads = self.copies(recast.reads)
        return at.apply(make, [without_poles(at, x) for x in reads] if recast.discrete else reads)
