"""A `while_loop` that reverse mode can cross.

Its tangent is linear in those of its inputs, in a way that JAX can transpose: a product with the
`Jacobian` if that is cheap to carry, and otherwise a `derivative`, whose transpose is a sweep.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import zero_from_primal
from jax.extend.core import jaxpr_as_fun

from adev_jax.core.lanes import batched_alike
from adev_jax.core.load import ASSUME_SMOOTH
from adev_jax.engine.looping.derivative import derivative
from adev_jax.engine.looping.jacobian import Jacobian
from adev_jax.engine.looping.loop import Loop, Values, keyed, moving, pick

Leaves = list[Any]


def while_loop(
    test: Callable[[Any], Array],
    step: Callable[[Any, Any], Any],
    consts: Any,
    init: Any,
    has_lanes: bool = False,
) -> Any:
    """Repeat `carry = step(consts, carry)` while `test(carry)`. Neither may close over tracers."""
    jaxpr = jax.make_jaxpr(step)(consts, init)
    split, tree = len(jax.tree.leaves(consts)), jax.tree.structure(init)
    flat_test = lambda carry: test(jax.tree.unflatten(tree, carry))

    @jax.custom_jvp
    def loop(inputs: Leaves) -> Leaves:
        body = lambda carry: jaxpr_as_fun(jaxpr)(*inputs[:split], *carry)
        return batched_alike(lax.while_loop(flat_test, body, inputs[split:]), inputs)

    loop.defjvp(partial(_jvp, flat_test, jaxpr, has_lanes), symbolic_zeros=True)
    return jax.tree.unflatten(tree, loop(jax.tree.leaves((consts, init))))


def _jvp(test: Any, step: Any, has_lanes: bool, primals: Any, tangents: Any) -> Any:
    [inputs], direction = primals, moving(keyed(*tangents))
    loop = Loop.of(step, inputs)
    moved = loop.moved_by(direction)

    def beside(both_step: Callable[[Values, Array], Any], first: Array) -> tuple[Values, Array]:
        """The last carry, and the last value of one more array that is carried with it."""
        going = lambda both: test(list(both[0].values()))
        advance = lambda consts, both: both_step(consts | both[0], both[1])
        run = partial(while_loop, going, advance, has_lanes=has_lanes)
        # On JAX 0.10, reverse mode through a `scan` keeps a `custom_jvp` only inside a checkpoint.
        policy = jax.checkpoint_policies.everything_saveable
        kept = jax.checkpoint(run, prevent_cse=False, policy=policy)
        return kept(loop.consts, (loop.carry, first))

    varied, seeds = (list(pick(direction, keys)) for keys in (loop.consts, loop.carry))
    jacobian = Jacobian(loop, varied, seeds, moved, has_lanes)
    if moved and jacobian.is_cheap():
        last, matrix = beside(jacobian.step, jacobian.start())
        changes = jacobian.times(matrix, direction)
    else:
        # Inside another program this is part of a custom derivative, which is trusted.
        with jax.named_scope(ASSUME_SMOOTH):
            last, steps = beside(lambda values, n: (loop.step(values), n + 1), jnp.int32(0))
            types = {key: jax.typeof(last[key]).to_tangent_aval() for key in moved}
            changes = derivative(step, steps, inputs, [types, direction], hole=0)
    outs = batched_alike(list(last.values()), inputs)
    zeros = zero_from_primal(outs, symbolic_zeros=True)
    return outs, [changes.get(key, zero) for key, zero in zip(last, zeros, strict=True)]
