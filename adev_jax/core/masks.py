"""Keeps draws and costs conditional under `vmap`.

With a batched predicate, JAX runs both branches of a `cond`, and keeps running the finished lanes
of a `while_loop`, and then selects among the results. A cost has no result to select. So before
JAX's own rule sees a body that draws or adds a cost, the body is bracketed with the lanes for
which it counts. All other control flow goes to JAX's rule untouched.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import jaxpr_as_fun
from jax.interpreters import batching

from adev_jax.core.primitives import EFFECT, enter_mask_p, exit_mask_p

_batch_cond = batching.fancy_primitive_batchers[lax.cond_p]
_batch_while = batching.fancy_primitive_batchers[lax.while_p]


@contextmanager
def only_where(mask: Array) -> Iterator[None]:
    """Draws and costs made inside count only where `mask` holds."""
    enter_mask_p.bind(mask)
    yield
    exit_mask_p.bind()


def _retrace(fn: Callable[..., Any], avals: Sequence[Any]) -> Any:
    return jax.make_jaxpr(fn)(*avals)


def _batch_masked_cond(axis: Any, args: Any, dims: Any, *, branches: Any, **params: Any) -> Any:
    if dims[0] is None or not any(EFFECT in branch.effects for branch in branches):
        return _batch_cond(axis, args, dims, branches=branches, **params)

    def masked(i: int, index: Array, *operands: Any) -> Any:
        with only_where(index == i):
            return jaxpr_as_fun(branches[i])(*operands)

    avals = [jax.core.ShapedArray((), args[0].dtype), *branches[0].in_avals]
    new = tuple(_retrace(partial(masked, i), avals) for i in range(len(branches)))
    return _batch_cond(axis, [args[0], *args], [dims[0], *dims], branches=new, **params)


def _batch_masked_while(axis: Any, args: Any, dims: Any, **params: Any) -> Any:
    cond, body = params["cond_jaxpr"], params["body_jaxpr"]
    if EFFECT not in {*cond.effects, *body.effects}:
        return _batch_while(axis, args, dims, **params)
    split = params["cond_nconsts"]
    consts = split + params["body_nconsts"]

    # The predicate moves into the carry, so that a draw in it is made once a step.
    def test(*operands: Any) -> Array:
        return jaxpr_as_fun(cond)(*operands[:split], *operands[consts:])[0]

    def step(*operands: Any) -> list[Any]:
        with only_where(operands[-1]):
            carry = jaxpr_as_fun(body)(*operands[split:-1])
            return [*carry, test(*operands[:consts], *carry)]

    running = jax.vmap(test, tuple(dims), axis_size=axis.size, axis_name=axis.name)(*args)
    avals = [*cond.in_avals[:split], *body.in_avals, *cond.out_avals]
    outs, out_dims = _batch_while(
        axis,
        [*args, jnp.asarray(running)],
        [*dims, 0],
        cond_nconsts=0,
        cond_jaxpr=_retrace(lambda *carry: [carry[-1]], avals[consts:]),
        body_nconsts=consts,
        body_jaxpr=_retrace(step, avals),
    )
    return outs[:-1], out_dims[:-1]


batching.fancy_primitive_batchers[lax.cond_p] = _batch_masked_cond
batching.fancy_primitive_batchers[lax.while_p] = _batch_masked_while
