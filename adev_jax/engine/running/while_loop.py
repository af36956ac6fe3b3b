"""A `while_loop` that reverse mode can cross, because it carries its own Jacobian."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero, zero_from_primal
from jax.flatten_util import ravel_pytree

from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Op, While
from adev_jax.core.lanes import batched_alike
from adev_jax.engine.limits import MAX_JACOBIAN
from adev_jax.errors import UnsupportedError

Leaves = list[Any]
_FEW = 256


def while_loop(
    test: Callable[[Any], Array],
    step: Callable[[Any, Any], Any],
    consts: Any,
    init: Any,
    at: While,
) -> Any:
    """Repeat `carry = step(consts, carry)` while `test(carry)`. Neither may close over tracers."""
    (const_leaves, const_tree), (leaves, tree) = map(jax.tree.flatten, (consts, init))

    def flat_test(carry: Leaves) -> Array:
        return test(jax.tree.unflatten(tree, carry))

    def flat_step(consts: Leaves, carry: Leaves) -> Leaves:
        return jax.tree.leaves(
            step(jax.tree.unflatten(const_tree, consts), jax.tree.unflatten(tree, carry))
        )

    @jax.custom_jvp
    def loop(consts: Leaves, carry: Leaves) -> Leaves:
        outs = lax.while_loop(flat_test, lambda carry: flat_step(consts, carry), carry)
        return batched_alike(outs, consts + carry)

    def rule(primals: Any, tangents: Any) -> tuple[Leaves, Leaves]:
        return _jvp(flat_test, flat_step, primals, tangents, at)

    loop.defjvp(rule, symbolic_zeros=True)
    return jax.tree.unflatten(tree, loop(const_leaves, leaves))


def _moving(tangents: Leaves) -> list[int]:
    return [i for i, x in enumerate(tangents) if not isinstance(x, SymbolicZero) and is_inexact(x)]


def _vector(leaves: Leaves, which: Sequence[int]) -> Array:
    return ravel_pytree([leaves[i] for i in which])[0]


def _replaced(leaves: Leaves, which: Sequence[int], vector: Array) -> Leaves:
    new = dict(zip(which, ravel_pytree([leaves[i] for i in which])[1](vector), strict=True))
    return [new.get(i, x) for i, x in enumerate(leaves)]


def _spreads_to(
    step: Any, consts: Leaves, carry: Leaves, inputs: Any, moved: list[int]
) -> list[int]:
    """The carries that get a tangent in some step."""
    found = set(moved)
    probe = jax.custom_jvp(lambda outs: outs)

    def record(primals: Any, tangents: Any) -> Any:
        found.update(_moving(tangents[0]))
        return primals[0], tangents[0]

    probe.defjvp(record, symbolic_zeros=True)

    def one_step(consts: Leaves, carry: Leaves) -> None:
        def probed(p: Array, c: Array) -> Leaves:
            return probe(step(_replaced(consts, inputs, p), _replaced(carry, moved, c)))

        point = _vector(consts, inputs), _vector(carry, moved)
        jax.jvp(probed, point, point)

    jax.eval_shape(one_step, consts, carry)
    return moved if found == set(moved) else _spreads_to(step, consts, carry, inputs, sorted(found))


def _jvp(test: Any, step: Any, primals: Any, tangents: Any, at: While) -> tuple[Leaves, Leaves]:
    (consts, init), inputs, seeds = primals, *map(_moving, tangents)
    moved = _spreads_to(step, consts, init, inputs, seeds)
    rows, columns = _vector(init, moved).size, _vector(consts, inputs).size
    width = columns + _vector(init, seeds).size
    if rows * width > MAX_JACOBIAN:
        raise UnsupportedError(
            at.source.explain(
                f"Differentiating this `while_loop` takes a {rows:,} by {width:,} Jacobian, over "
                f"the limit of {MAX_JACOBIAN:,} entries. Use `lax.scan` for a fixed number of "
                "steps, and mask those past the end."
            )
        )

    reverse_only = any(isinstance(x, Op) and x.name == "custom_vjp_call" for x in at.body.walk())

    def step_with_jacobian(consts: Leaves, state: tuple[Leaves, Array]) -> tuple[Leaves, Array]:
        carry, jacobian = state

        def advance(p: Array, c: Array) -> tuple[Array, Leaves]:
            new = step(_replaced(consts, inputs, p), _replaced(carry, moved, c))
            return _vector(new, moved), new

        p, c = _vector(consts, inputs), _vector(carry, moved)
        # In reverse mode, one lane's NaN would spread to all.
        narrow = width <= max(rows, _FEW * bool(at.lanes))
        if (narrow and not reverse_only) or not all(map(jnp.isrealobj, (p, c))):
            push = lambda dp, dc: jax.jvp(advance, (p, c), (dp, dc), has_aux=True)[1:]
            basis = jnp.eye(columns, width, dtype=p.dtype)
            return jax.vmap(push, 1, (1, None))(basis, jacobian)[::-1]
        (by_p, by_c), new = jax.jacrev(advance, (0, 1), has_aux=True)(p, c)
        direct = jnp.pad(by_p, ((0, 0), (0, width - columns))).astype(c.dtype)
        return new, jnp.matmul(by_c, jacobian, precision="highest") + direct

    start = jax.jacfwd(lambda s: _vector(_replaced(init, seeds, s), moved))(_vector(init, seeds))
    start = jnp.pad(start, ((0, 0), (columns, 0)))
    both = partial(while_loop, lambda s: test(s[0]), step_with_jacobian, at=at)
    # On JAX 0.10, reverse mode through a `scan` keeps a `custom_jvp` only inside a checkpoint.
    kept = jax.checkpoint(
        both, prevent_cse=False, policy=jax.checkpoint_policies.everything_saveable
    )
    outs, jacobian = kept(consts, (init, start))
    direction = jnp.concatenate([_vector(tangents[0], inputs), _vector(tangents[1], seeds)])
    change = jnp.matmul(jacobian, direction, precision="highest").astype(jacobian.dtype)
    outs = batched_alike(outs, consts + init)
    changes = _replaced(outs, moved, change)
    zeros = zero_from_primal(outs, symbolic_zeros=True)
    return outs, [changes[i] if i in moved else zero for i, zero in enumerate(zeros)]
