"""The schedule visits every state, last first, in the fewest steps that its memory allows."""

from functools import cache

import jax
import jax.numpy as jnp
import pytest

from adev_jax.engine import limits
from adev_jax.engine.looping.checkpoints import fold_backwards


@cache
def fewest(length, free):
    if length <= 1 or not free:
        return 0 if length <= 1 else float("inf")
    return min(n + fewest(n, free) + fewest(length - n, free - 1) for n in range(1, length))


@pytest.mark.parametrize("size", [3, 32])
def test_every_state_is_visited_in_the_fewest_steps(size, monkeypatch):
    monkeypatch.setattr(limits, "CHECKPOINTS", size)

    @jax.jit
    def run(length):
        made = jax.new_ref(jnp.int32(0))

        def advance(t, total):
            made[...] += 1
            return total + t

        def visit(t, total, expected):
            return jnp.where((t == expected) & (total == t * (t - 1) // 2), t - 1, -2)

        return fold_backwards(advance, visit, 0, length - 1, length), made[...]

    for length in 0, 1, 2, 3, 4, 7, 32, 33, 100:
        assert run(length) == (-1, fewest(length, size - 1))
    if size == 32:
        last, made = run(5984)
        assert last == -1 and made < 3 * 5984
