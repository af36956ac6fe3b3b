"""Keeps the lanes of a `vmap` on the last axis, through elementwise steps.

A `scan` stacks its steps in front of the lanes. JAX moves the lanes to the front at the first step
that mixes such an array with an unbatched one. XLA then fuses that transpose into every loop that
reads the array, and none of those is vectorised.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.extend.core import Literal, Primitive
from jax.interpreters import ad, batching, mlir

from adev_jax.analysis.catalogue import ELEMENTWISE
from adev_jax.core.compat import open_jaxpr, rebind

T = TypeVar("T")

_last_p = Primitive("adev_lanes_last")
_last_p.def_impl(lambda x, *others: x)
_last_p.def_abstract_eval(lambda x, *others: x)
mlir.register_lowering(_last_p, lambda ctx, x, *others: [x])
ad.primitive_jvps[_last_p] = lambda primals, tangents: (_last_p.bind(*primals), tangents[0])


def _batch(axis: Any, args: Sequence[Any], dims: Sequence[Any]) -> tuple[Any, int | None]:
    """The first argument gets the lanes of any of them."""
    (x, *others), dim = args, dims[0]
    if all(dim is None for dim in dims):
        return _last_p.bind(*args), None
    if dim is None:
        x, dim = batching.bdim_at_front(x, None, axis.size, axis.explicit_mesh_axis), 0
    return _last_p.bind(jnp.moveaxis(x, dim, -1), *others), x.ndim - 1


batching.fancy_primitive_batchers[_last_p] = _batch


def with_lanes_last(fn: Callable[[], T]) -> T:
    """`fn()`, in that layout."""
    jaxpr, shapes = jax.make_jaxpr(fn, return_shape=True)()
    return jax.tree.unflatten(jax.tree.structure(shapes), _evaluate(jaxpr, []))


def _evaluate(closed: Any, args: Sequence[Any]) -> list[Any]:
    jaxpr, consts = open_jaxpr(closed)
    env = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*consts, *args], strict=True))
    read = lambda atoms: [x.val if isinstance(x, Literal) else env[x] for x in atoms]
    for eqn in jaxpr.eqns:
        ins, name = read(eqn.invars), eqn.primitive.name
        if name in (*ELEMENTWISE, "adev_times") and (shape := eqn.outvars[0].aval.shape):
            ins = [_last_p.bind(jnp.broadcast_to(x, shape), *ins) for x in ins]
        outs = _evaluate(eqn.params["jaxpr"], ins) if name == "jit" else rebind(eqn, ins)
        env.update(zip(eqn.outvars, outs, strict=True))
    return read(jaxpr.outvars)
