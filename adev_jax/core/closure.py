"""Traces Python functions, and makes the arrays that they close over explicit."""

from collections.abc import Callable, Iterable
from typing import Any

import jax

from adev_jax.core.arrays import type_of
from adev_jax.core.compat import open_jaxpr
from adev_jax.core.graph import Block
from adev_jax.core.load import load
from adev_jax.core.primitives import EFFECT
from adev_jax.core.source import here, where_raised, where_repeated
from adev_jax.core.struct import Struct
from adev_jax.errors import UnsupportedError

_NEEDS_A_VALUE = (jax.errors.ConcretizationTypeError, jax.errors.TracerIntegerConversionError)
_TRACED_ONCE = (
    "Python needs the value of a draw or a traced argument, as `if`, `while`, `range` and `float` "
    "do, but the program is traced once for all values. For `if`, `while` and `for`, "
    "decorate the function that has this line with `@aj.branching`, or use `jnp.where`, `lax.cond` "
    "and `lax.while_loop`. To index a list, make it a `jnp.array`."
)
ENDLESS = (
    "The program recurses without end, or too deeply to trace. Both sides of a test of a draw are "
    "traced, so a draw cannot stop a recursion. Write it as a loop, with `while` under "
    "`@aj.branching` or with `lax.while_loop`, or bound it by a depth that is a Python `int`."
)
_NOT_NUMPY = (
    "NumPy was given a draw or a traced argument, whose value is not known yet. Use `jax.numpy`, "
    "and pass a table through `jnp.asarray` before you index it."
)
_SYMBOLIC = (
    "An array has the symbolic shape {}, but an estimator is planned from the sizes of the "
    "program. Export one function for each size, or pad to one size and mask."
)


def _make_jaxpr(fn: Callable[..., Any], args: Any) -> tuple[Any, Any]:
    types = jax.tree.map(type_of, args)
    _refuse_symbols(jax.tree.leaves(types))
    try:
        # The lambda keeps JAX from serving a cached trace that holds stale tracers.
        # With `jit` disabled, JAX would try each loop in Python first, and repeat its effects.
        with jax.disable_jit(False):
            jaxpr, out = jax.make_jaxpr(lambda *args: fn(*args), return_shape=True)(*types)
    except _NEEDS_A_VALUE as error:
        raise UnsupportedError(where_raised(_TRACED_ONCE, error)) from error
    except jax.errors.TracerArrayConversionError as error:
        raise UnsupportedError(where_raised(_NOT_NUMPY, error)) from error
    except RecursionError as error:
        raise UnsupportedError(where_repeated(ENDLESS, error)) from None
    _refuse_symbols(var.aval for eqn in open_jaxpr(jaxpr)[0].eqns for var in eqn.outvars)
    return jaxpr, jax.tree.structure(out)


def _refuse_symbols(types: Iterable[Any]) -> None:
    for shape in (getattr(x, "shape", ()) for x in types):
        if any(map(jax.export.is_symbolic_dim, shape)):
            raise UnsupportedError(here(_SYMBOLIC.format(shape)))


def trace(fn: Callable[..., Any], *args: Any) -> tuple[Block, list[Any], Any]:
    """The graph of `fn`, the tracers that it closes over, and the structure of its result."""
    jaxpr, out_tree = _make_jaxpr(fn, args)
    return *load(jaxpr), out_tree


class Closure(Struct):
    """A function without draws, fixed to the shapes of `args`, as a pytree of what it reads."""

    static = ("jaxpr", "out_tree")

    def __init__(self, fn: Callable[..., Any], *args: Any) -> None:
        jaxpr, self.out_tree = _make_jaxpr(fn, args)
        self.jaxpr, consts = open_jaxpr(jaxpr)
        self.consts = list(consts)
        if EFFECT in self.jaxpr.effects:
            raise UnsupportedError(
                here(
                    "A sampler, density or transform makes a draw or adds a cost of its own. Use "
                    "`jax.random` with the key that it is given, or draw outside it."
                )
            )

    @property
    def out_type(self) -> Any:
        """The shapes and dtypes of the result."""
        avals = [var.aval for var in self.jaxpr.outvars]
        return self.out_tree.unflatten(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in avals)

    def __call__(self, *args: Any) -> Any:
        pairs = zip(jax.tree.leaves(args), self.jaxpr.invars, strict=True)
        leaves = [x if x.dtype == var.aval.dtype else x.astype(var.aval.dtype) for x, var in pairs]
        outs = jax.core.eval_jaxpr(self.jaxpr, self.consts, *leaves)
        return self.out_tree.unflatten(outs)
