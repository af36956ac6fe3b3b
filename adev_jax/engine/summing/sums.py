"""Sums a function over many runs, in blocks and in at least float32.

The function returns a pair. In the first pytree, floats are summed and fault codes give their
maximum. The second is stacked over the runs.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.arrays import is_inexact, where_lanes
from adev_jax.core.callbacks import keeps_results
from adev_jax.core.compat import can_repeat
from adev_jax.engine.summing.blocks import Blocks
from adev_jax.engine.summing.drift import Drift
from adev_jax.engine.summing.scaling import narrowed, rescaled, widened
from adev_jax.engine.summing.shared import Split

Pair = tuple[Any, Any]

_FEW, _IN_TURN = 4, 2**10
"""How many runs need no care, and how many steps one loop may add up."""


def side_by_side(
    fn: Callable[[Any], Pair],
    take: Callable[[Any, int], Any],
    count: int,
    weight: float,
    *,
    alive: int | None = None,
    axis: int = 0,
    name: str | None = None,
) -> Pair:
    """`weight` times the sum of `fn(x)` over `count` runs, which are vectorised.

    Args:
        fn: One run.
        take: `take(start, n)` gives the pytree `x` of `n` runs from `start` on, along `axis`.
        count: How many runs there are.
        weight: The factor on the sum.
        alive: How many runs may be in memory at once, also in reverse mode.
        axis: See `take`.
        name: The name of the `vmap` over the runs of one block.
    """
    alive = count if alive is None else max(alive, 1)

    def plainly(fn: Callable[[Any], Pair]) -> Pair:
        each, kept = jax.vmap(fn, axis, axis_name=name, axis_size=count)(take(0, count))
        return _finished(_reduced(each), each, weight, weight), kept

    if count <= min(_FEW, alive):
        return plainly(fn)
    one = lambda x: jax.ShapeDtypeStruct(x.shape[:axis] + x.shape[axis + 1 :], x.dtype)
    split = Split(fn, jax.tree.map(one, jax.eval_shape(lambda: take(0, count))))
    drift = Drift(split)
    blocks = Blocks.of(count, alive, drift.uses, [x.size for x in split.shared])
    size, width = blocks.size, blocks.width
    if size == count and not blocks.each_run and not drift.half:
        return plainly(lambda x: split(split.shared, x))

    def block(wide: list[Array], start: Any) -> Pair:
        first = jnp.minimum(start, count - size) if size < count else 0
        wide, axes = _copied(wide, blocks.each_run, size)
        run = jax.vmap(partial(_widely, split), (axes, axis), axis_name=name, axis_size=size)
        each, kept = run(wide, take(first, size))
        # The last block repeats some runs of the one before it, so that all have one size.
        whole = blocks.steps * width * size == count
        return _reduced(each, None if whole else first + jnp.arange(size) >= start), kept

    def group(wide: list[Array], step: Any) -> Pair:
        if width == 1:
            return block(wide, step * size)
        wide, axes = _copied(wide, blocks.each_block, width)
        sums, kept = jax.vmap(block, (axes, 0))(wide, (step * width + jnp.arange(width)) * size)
        return _reduced(sums), jax.tree.map(_merged, kept)

    def in_order(x: Array) -> Array:
        x, start = _merged(x), (count - 1) // size * size
        return jnp.concatenate([x[:start], x[2 * start + size - count : start + size]])

    # A cotangent of `weight` would underflow in float16, and a sum of ones may overflow.
    summed_in_half = any(x.half and i not in blocks.each_run for i, x in enumerate(drift.uses))
    seed = 2.0 ** -size.bit_length() if summed_in_half else 1.0
    sums, kept = _looped(group, split, blocks.steps, weight, seed)
    return sums, jax.tree.map(in_order, kept)


def in_turn(fn: Callable[[Array], Pair], count: int, weight: float) -> Pair:
    """`weight` times the sum of `fn(i)` over `range(count)`, with one `i` alive at a time."""
    split = Split(fn, jax.ShapeDtypeStruct((), jnp.int32), hoist=False)
    return _looped(partial(_widely, split), split, count, weight, 1.0)


def _widely(split: Split, wide: Sequence[Array], x: Any) -> Pair:
    """One run, whose shared arrays and sums are in at least float32."""
    sums, kept = split(list(map(narrowed, wide, split.shared)), x)
    return jax.tree.map(widened, sums), kept


def _looped(step: Any, split: Split, count: int, weight: float, seed: float) -> Pair:
    """The weighted sum of `step(shared, i)`, each of which gets the cotangent `seed`."""
    # A factor other than one also keeps XLA from scattering every step into one running sum.
    seed = seed / 2 if seed == weight else seed
    wide = list(map(widened, split.shared))

    def one(i: Array) -> Pair:
        return step([rescaled(x, 1.0, weight / seed) for x in wide], i)

    def loop(indices: Array, live: Array | None = None) -> Pair:
        again = jax.checkpoint(one, prevent_cse=False, policy=keeps_results)
        each, kept = lax.map(again if can_repeat(split.jaxpr) else one, indices)
        return _reduced(each, live), kept

    if count == 1:
        each, kept = jax.tree.map(lambda x: jnp.asarray(x)[None], one(jnp.int32(0)))
        sums = _reduced(each)
    elif count <= _IN_TURN:
        sums, kept = loop(jnp.arange(count, dtype=jnp.int32))
    else:
        rows = math.isqrt(count)
        grid = jnp.arange(rows * -(-count // rows), dtype=jnp.int32).reshape(rows, -1)
        each, kept = lax.map(lambda row: loop(jnp.minimum(row, count - 1), row < count), grid)
        sums, kept = _reduced(each), jax.tree.map(lambda x: _merged(x)[:count], kept)
    return _finished(sums, split.out_type[0], weight, seed), kept


def _copied(arrays: Sequence[Array], which: frozenset[int], n: int) -> tuple[list[Array], Any]:
    """The arrays with `n` copies of some, and their axes for `vmap`."""
    copies = [lax.broadcast(x, (n,)) if i in which else x for i, x in enumerate(arrays)]
    return copies, [0 if i in which else None for i in range(len(arrays))]


def _reduced(each: Any, live: Array | None = None) -> Any:
    def leaf(x: Array) -> Array:
        x = widened(x) if live is None else where_lanes(live, widened(x), 0)
        return x.sum(0) if is_inexact(x) else x.max(0)

    return jax.tree.map(leaf, each)


def _finished(sums: Any, like: Any, weight: float, seed: float) -> Any:
    def leaf(x: Array, like: Any) -> Array:
        plain = seed == weight and is_inexact(x)
        return narrowed(x * weight if plain else rescaled(x, weight, seed), like)

    return jax.tree.map(leaf, sums, like)


def _merged(x: Array) -> Array:
    return lax.collapse(x, 0, 2)
