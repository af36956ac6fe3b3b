"""Questions about one Python function, for strategies that are given one."""

from collections.abc import Callable, Mapping
from typing import Any

import jax

from adev_jax.analysis.credit.reach import Reaches
from adev_jax.analysis.credit.ties import Tie
from adev_jax.analysis.smoothness.jumps import Smoothness
from adev_jax.core.arrays import is_inexact
from adev_jax.core.closure import trace
from adev_jax.core.graph import Block, Draw
from adev_jax.core.rule import Cause
from adev_jax.core.site import Site


def has_jump(fn: Callable[[Any], Any], arg: Any) -> bool:
    """Whether `fn` has a jump or an edge anywhere, as its argument moves."""
    block, _, _ = trace(fn, arg)
    smoothness = Smoothness(block, {}, block.ins[: len(jax.tree.leaves(arg))])
    return any(smoothness[var].jumps for var in block.outs)


def keeps_elements_apart(fn: Callable[[Any], Any], arg: Any, rank: int) -> bool:
    """Whether each index into the first `rank` axes of the result reads only that of `arg`."""
    block, _, _ = trace(fn, arg)
    source: Any = object()
    ins = block.ins[: len(jax.tree.leaves(arg))]
    ties = frozenset(Tie(i, 1, i, 1, n) for i, n in enumerate(ins[0].shape[:rank]) if n > 1)
    reaches = Reaches(block, {}, ())
    reaches.facts.update((var, {source: ties}) for var in ins)
    return all(reach.get(source, ties) == ties for reach in reaches.run(block))


def causes(block: Block, sites: Mapping[Draw, Site]) -> list[Cause | None]:
    """For each input, why the outputs of one run cannot be differentiated in it, if they cannot."""
    smoothness = Smoothness(block, sites, list(filter(is_inexact, block.ins)))
    return smoothness.causes(block.ins, smoothness.jumps(block.outs))
