"""The JAX primitives that a program binds. They can be traced and batched, but not run."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
from jax.extend.core import Effect, Primitive
from jax.interpreters import ad, batching, mlir
from jax.interpreters import partial_eval as pe

from adev_jax.core import rehearsal
from adev_jax.core.compat import allow_everywhere, at_traceback
from adev_jax.core.rule import Rule
from adev_jax.core.site import Site
from adev_jax.core.source import here
from adev_jax.errors import UnsupportedError


class _AdevEffect(Effect):
    """Keeps JAX from dropping or merging draws and costs."""


EFFECT = _AdevEffect()
allow_everywhere(_AdevEffect)
rehearsal.leave_out(EFFECT)


def _outside_transform(*args: Any, **params: Any) -> NoReturn:
    raise UnsupportedError(
        here(
            "A draw or `add_cost` ran outside any transform, where it has no key. Call the program "
            "through `simulate(program)(theta, key)`, `estimate` or `grad_estimate`."
        )
    )


def _inner_derivative(*args: Any, **params: Any) -> NoReturn:
    raise UnsupportedError(
        here(
            "JAX's own `grad` or `jvp` was applied around a draw, which it cannot differentiate. "
            "Use `grad_estimate` on the whole program, or draw first and pass the value to the "
            "function that `jax.grad` sees."
        )
    )


def _never_known(primitive: Primitive, trace: Any, *args: Any, **params: Any) -> Any:
    if not rehearsal.is_under_way():
        _inner_derivative()
    return rehearsal.skip(primitive, trace, *args, **params)


def _never_saved(policy: Any, unknown: Any, staged: Sequence[bool], eqn: Any) -> Any:
    if not rehearsal.is_under_way():
        _inner_derivative()
    needed = [x for x, is_staged in zip(eqn.invars, staged, strict=True) if not is_staged]
    return None, eqn, [True] * len(eqn.outvars), [True] * len(eqn.outvars), needed


def _primitive(name: str) -> Primitive:
    primitive = Primitive(name)
    primitive.multiple_results = True
    primitive.def_impl(_outside_transform)
    mlir.register_lowering(primitive, _outside_transform)
    primitive.def_effectful_abstract_eval(lambda *args, **params: ([], {EFFECT}))
    ad.primitive_jvps[primitive] = lambda xs, _, **params: (primitive.bind(*xs, **params), [])
    # Partial evaluation hoists equations out of loops and repeats them under `checkpoint`.
    pe.custom_partial_eval_rules[primitive] = partial(_never_known, primitive)
    pe.partial_eval_jaxpr_custom_rules[primitive] = _never_saved

    # A fancy rule fires even when no operand is batched, which keeps the lanes apart.
    def every_lane(axis: Any, args: Sequence[Any], dims: Sequence[Any], **params: Any) -> Any:
        args = [batching.bdim_at_front(x, d, axis.size) for x, d in zip(args, dims, strict=True)]
        return primitive.bind(*args, **params), []

    batching.fancy_primitive_batchers[primitive] = every_lane
    return primitive


draw_p = _primitive("adev_draw")
cost_p = _primitive("adev_cost")
enter_mask_p = _primitive("adev_enter_mask")
exit_mask_p = _primitive("adev_exit_mask")


@draw_p.def_effectful_abstract_eval
def _(*operands: Any, site: Site) -> Any:
    values = jax.tree.leaves(site.outcome.value)
    return [jax.core.ShapedArray(site.lanes + x.shape, x.dtype) for x in values], {EFFECT}


def _draw_in_every_lane(axis: Any, args: Sequence[Any], dims: Sequence[Any], *, site: Site) -> Any:
    args = [x if d is None else jnp.moveaxis(x, d, 0) for x, d in zip(args, dims, strict=True)]
    mapped = tuple(d is not None for d in dims)
    site = replace(site, lanes=(axis.size, *site.lanes), mapped=(mapped, *site.mapped))
    values = draw_p.bind(*args, site=site)
    return values, [0] * len(values)


batching.fancy_primitive_batchers[draw_p] = _draw_in_every_lane
ad.primitive_jvps[draw_p] = _inner_derivative


_traceback: ContextVar[Any] = ContextVar("adev_traceback", default=None)


@contextmanager
def drawing_for(traceback: Any) -> Iterator[None]:
    """Draws made inside are attributed to this call stack. JAX's own cached traces are not."""
    token = _traceback.set(traceback)
    try:
        yield
    finally:
        _traceback.reset(token)


def draw(rule: Rule) -> Any:
    """Draw by `rule`, in the program that is being traced."""
    site = Site.of(rule)
    # Traced here, since JAX would cache the functions that it calls with the borrowed traceback.
    tree = jax.tree.structure(site.outcome.value)
    with at_traceback(_traceback.get()):
        values = draw_p.bind(*jax.tree.leaves(rule), site=site)
    return jax.tree.unflatten(tree, values)
