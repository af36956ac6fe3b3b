"""Questions about one Python function, for strategies that are given one."""

from collections.abc import Callable
from typing import Any

import jax

from adev_jax.analysis.credit.reach import Reaches
from adev_jax.analysis.credit.ties import Tie
from adev_jax.analysis.smoothness.jumps import Smoothness
from adev_jax.core.closure import trace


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
