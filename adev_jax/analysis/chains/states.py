"""The states of a chain: the carries that draws reach, and the few values that each can take."""

from collections.abc import Collection, Iterator
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
from jax import Array

from adev_jax.analysis.chains.arithmetic import Range, hull
from adev_jax.analysis.chains.obstacles import Obstacle, of_a_carry
from adev_jax.analysis.chains.ranges import Ranges, stride
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Draw, Scan, Var, parents, reachable

_REAL = (
    "Carry flags, indices or counters, and look real numbers up by them. A total may be real if it "
    "is only added to, and nothing else in the loop reads it."
)
_CLIP = "Bound it, as `jnp.clip` or `%` would, or make the table that it is read from a constant."


class State(NamedTuple):
    """One leaf of a carry. Each of its elements is numbered by a *digit*."""

    scan: Scan
    position: int
    low: int
    size: int
    start: Literal["known", "apart", "origin"]
    """The first value is in the range, or has one more digit, or is where the range counts from."""

    @property
    def var(self) -> Var:
        """The state at the start of a step."""
        return self.scan.body.ins[self.position]

    @property
    def first(self) -> Var:
        """The state before the first step."""
        return self.scan.ins[self.position]

    @property
    def next(self) -> Var:
        """The state at the end of a step."""
        return self.scan.body.outs[self.position]

    @property
    def last(self) -> Var:
        """The state after the last step."""
        return self.scan.outs[self.position]

    @property
    def radix(self) -> int:
        """How many digits there are."""
        return self.size + (self.start == "apart")

    def value(self, digit: Array, first: Any) -> Array:
        """What digits stand for."""
        x = (digit + self.low).astype(self.var.dtype)
        if self.start == "apart":
            return jnp.where(digit == self.size, first, x)
        return x + first if self.start == "origin" else x

    def digit(self, x: Any, first: Any) -> Array:
        """The digits of a value after a step, and -1 outside the range."""
        x = jnp.asarray(x - first if self.start == "origin" else x).astype(jnp.int32) - self.low
        return jnp.where((x >= 0) & (x < self.size), x, -1)

    def first_digit(self, first: Any) -> Array:
        """The digits of the first value."""
        apart = jnp.full(self.var.shape, self.size, jnp.int32)
        return apart if self.start == "apart" else self.digit(first, first)


def states(
    scan: Scan, needed: Collection[Var], fed: Collection[Var], ranges: Ranges
) -> list[State]:
    """The states among the carries that are `needed`. Draws reach the slices that are `fed`."""
    found = list(_reached(scan, needed, fed))
    try:
        return [_state(scan, i, ranges) for i in found]
    except Obstacle:
        if scan.body.draws:
            raise
        return []  # Then it is a function of all those slices at once.


def _reached(scan: Scan, needed: Collection[Var], fed: Collection[Var]) -> Iterator[int]:
    inside = scan.body.ids
    for i, var in enumerate(scan.body.ins[: scan.carries]):
        behind = reachable([var] * (var in needed), lambda x: parents(x) if x.id in inside else [])
        if any(x.id in inside and (isinstance(x.node, Draw) or x in fed) for x in behind):
            yield i


def _state(scan: Scan, i: int, ranges: Ranges) -> State:
    var, end = scan.body.ins[i], scan.body.outs[i]
    fits = lambda x: x is not None and x.high - x.low < ranges.limit and abs(x.low) < 2**30
    tries: list[tuple[Any, Range | None]] = [("known", ranges.of(var)), ("apart", ranges.of(end))]
    if not is_inexact(var) and (step := hull(stride(ranges, end, var), Range(0, 0))):
        tries.append(("origin", Range(step.low * scan.length, step.high * scan.length)))
    for start, found in tries:
        if found and fits(found):
            return State(scan, i, int(found.low), int(found.high - found.low) + 1, start)
    if ranges.of(end) is None:
        raise of_a_carry(scan, i, "is a real number that depends on the draws", _REAL)
    raise of_a_carry(scan, i, f"is not known to take at most {ranges.limit:,} values", _CLIP)
