"""Every derivative of a loop, as one multilinear form with a hole in it.

If the loop takes `x` to `f(x)`, its derivative of order `k` is the number

    <c, D^k f(x)[v1, ..., vk]>

which is linear in each of its *slots* `c, v1, ..., vk`. Leave one slot open, and what remains is a
vector: a tangent if the hole is at `c`, and otherwise a cotangent. To differentiate that is to add
a slot, and to transpose it is to move the hole.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.interpreters import ad

from adev_jax.core.arrays import Shape
from adev_jax.core.staging import promoting
from adev_jax.engine.looping import grid
from adev_jax.engine.looping.loop import Key, Loop, Values, pick
from adev_jax.engine.looping.sweep import sweep


@dataclass(frozen=True)
class Form:
    """The static part of a derivative. Its operands and results lie on the `grid` of `steps`."""

    step: Any
    """The closed jaxpr of one step of one lane."""
    slots: tuple[tuple[Key, ...], ...]
    """For each slot, the inputs for which it has an array. The rest are zero."""
    hole: int
    types: tuple[Any, ...]
    """Those of the arrays in the hole."""

    def unpack(self, operands: Sequence[Any]) -> tuple[Any, list[Any], list[Values]]:
        """The number of steps, the inputs of the loop, and the slots. The hole has its types."""
        end = 1 + len(self.step.in_avals)
        rest = iter(operands[end:])
        slots = [
            dict(zip(keys, self.types if i == self.hole else rest, strict=False))
            for i, keys in enumerate(self.slots)
        ]
        return operands[0], list(operands[1:end]), slots

    def __call__(self, *operands: Any) -> list[Array]:
        """The arrays in the hole."""
        steps, inputs, slots = self.unpack(operands)
        types, slots[self.hole] = slots[self.hole], {}
        lanes, found = grid.lanes_of((operands, self.types), steps.ndim), {}
        if all(lanes):
            wanted = {key: x.shape[: steps.ndim] for key, x in types.items()}
            depth = self._apart(wanted, lanes)
            wanted = {key: shape[depth:] for key, shape in wanted.items()}
            fill = partial(self._pull, steps.max(), wanted) if self.hole else self._push
            with promoting():
                found = grid.mapped(fill, depth)(steps, inputs, slots)
        return [
            grid.fitted(found[key], x.shape) if key in found else ad.zeros_like_aval(x)
            for key, x in types.items()
        ]

    def _apart(self, wanted: dict[Key, Shape], lanes: Shape) -> int:
        """How many of the outer axes have no cotangent of a constant to sum over their lanes."""
        split = len(self.step.in_avals) - len(self.step.out_avals)
        consts = [shape for key, shape in wanted.items() if key[0] < split]
        shared = (i for i, size in enumerate(lanes) if any(x[i] != size for x in consts))
        return next(shared, len(lanes))

    def _push(self, steps: Array, inputs: list[Any], slots: list[Values]) -> Values:
        loop = _lifted(Loop.of(self.step, inputs), slots[1:])
        last = lax.fori_loop(0, steps, lambda _, x: loop.step(loop.consts | x), loop.carry)
        return {key[:1]: x for key, x in last.items() if len(key) == len(slots)}

    def _pull(
        self,
        longest: Array,
        wanted: dict[Key, Shape],
        steps: Array,
        inputs: list[Any],
        slots: list[Values],
    ) -> Values:
        loop = Loop.of(self.step, inputs)
        loop = replace(loop, step=grid.mapped(loop.step, steps.ndim))
        lanes = grid.lanes_of((steps, inputs, slots), steps.ndim)
        own = wanted | dict.fromkeys(loop.carry, lanes)
        values, *slots = _aligned([loop.consts | loop.carry, *slots], own, steps.ndim)
        before, after = slots[1 : self.hole], slots[self.hole + 1 :]
        if loop.reverse_only:  # `jax.jvp` cannot cross the sweep, but derivatives commute.
            before, after = before + after, []
        cotangents = {(*key, *range(len(before))): x for key, x in slots[0].items()}

        def swept(values: Values) -> Values:
            at = replace(loop, consts=pick(values, loop.consts), carry=pick(values, loop.carry))
            return sweep(_lifted(at, before), steps, longest, cotangents, wanted.keys())

        return _along(swept, after, values)


def _aligned(groups: list[Values], least: dict[Key, Shape], depth: int) -> list[Values]:
    """The groups, copied so that an input has the same lanes in all, and at least those given."""

    def lanes(key: Key) -> Shape:
        own = grid.lanes_of([group.get(key) for group in groups], depth)
        return jnp.broadcast_shapes(own, least.get(key, ()))

    return [{key: grid.copied(x, lanes(key)) for key, x in group.items()} for group in groups]


def _lifted(loop: Loop, directions: Sequence[Values]) -> Loop:
    for number, direction in enumerate(directions):
        loop = loop.lifted(direction, number)
    return loop


def _along(fn: Callable[[Values], Values], directions: Sequence[Values], values: Values) -> Values:
    """The derivative of `fn` at `values`, along each direction in turn."""
    if not directions:
        return fn(values)
    *inner, last = directions
    return jax.jvp(lambda x: _along(fn, inner, values | x), (pick(values, last),), (last,))[1]
