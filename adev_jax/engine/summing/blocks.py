"""Divides runs into blocks, so that no sum of cotangents is long enough to drift.

Reverse mode sums the cotangent of an array over the runs that read it. So an array that would drift
is copied for each block, or for each run, and the cotangents of the copies are summed as a tree.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from adev_jax.engine.summing.drift import Use

_HARMLESS, _BLOCK, _DEAR_BLOCK = 2**15, 2**13, 2**16
"""Terms in sequence: that are left alone, in a block, and in a block if copies are dear."""
_FEWEST, _FEW = 16, 64
"""Runs in a block, which are each other's baselines: the fewest, and fewer than is wanted."""
_CHEAP, _SMALL = 16, 256
"""A copy is cheap if it is at most this many times the work that it serves, or is this small."""
_OFTEN = 8
"""A scalar that is read this often is copied too: XLA would compile a sum for each read."""
_MEMORY = 2**25
"""Elements in all the copies that are alive at once."""


@dataclass(frozen=True)
class Blocks:
    """`steps` groups in turn, each of `width` blocks side by side, each of `size` runs."""

    steps: int
    width: int
    size: int
    each_run: frozenset[int] = frozenset()
    """The shared arrays of which each run has a copy."""
    each_block: frozenset[int] = frozenset()
    """Those of which each block has one."""

    @classmethod
    def of(cls, count: int, alive: int, uses: Sequence[Use], sizes: Sequence[int]) -> "Blocks":
        """Blocks for `count` runs, `alive` at once, which share arrays of these uses and sizes."""
        size, each_run, each_block = min(count, alive), set(), set()
        for i, (use, elements) in enumerate(zip(uses, sizes, strict=True)):
            if elements == use.work == 1 and use.reads >= _OFTEN:
                each_run.add(i)
            if i in each_run or min(count, alive) * use.terms <= _HARMLESS:
                continue
            runs = _BLOCK // use.terms
            if runs < _FEW and elements <= max(_CHEAP * use.work, _SMALL):
                each_run.add(i)
                continue
            if elements > _CHEAP * use.work * runs:
                runs = _DEAR_BLOCK // use.terms
            size = min(size, max(runs, _FEWEST))
            each_block.add(i)
        for_run, for_block = (sum(sizes[i] for i in which) for which in (each_run, each_block))
        if for_run:
            size = min(size, max(_MEMORY // for_run, _FEWEST))
        blocks = _parts(count, size)
        size = _parts(count, blocks)
        room = _MEMORY // max(for_block + size * for_run, 1)
        steps = _parts(blocks, max(min(room, blocks if alive >= count else alive // size), 1))
        return cls(steps, _parts(blocks, steps), size, frozenset(each_run), frozenset(each_block))


def _parts(total: int, part: int) -> int:
    return -(-total // part)
