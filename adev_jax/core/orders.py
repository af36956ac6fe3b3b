"""Primitives that learn which derivatives are taken of a function, after it has been traced."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from adev_jax.core.arrays import is_inexact

Orders = tuple[frozenset[int], ...]
"""For each derivative that has been taken, the positions of the inputs that it is taken in."""
Function = Callable[..., Sequence[Array]]


def _moving(tangents: Sequence[Any]) -> list[int]:
    return [i for i, dx in enumerate(tangents) if type(dx) is not ad.Zero]


watch_p = Primitive("adev_watch")
watch_p.multiple_results = True
watch_p.def_impl(lambda *xs, **_: xs)
watch_p.def_abstract_eval(lambda *xs, **_: xs)
mlir.register_lowering(watch_p, lambda ctx, *xs, **_: xs)
batching.primitive_batchers[watch_p] = lambda xs, dims, **kw: (watch_p.bind(*xs, **kw), dims)


def watched(inputs: Sequence[Any], admit: Callable[[Orders], bool]) -> list[Any]:
    """The inputs. Each derivative in them first calls `admit`, and is zero if that says no."""
    floats = tuple(i for i, x in enumerate(inputs) if is_inexact(x))
    outs = watch_p.bind(*(inputs[i] for i in floats), admit=admit, at=floats, orders=())
    new = dict(zip(floats, outs, strict=True))
    return [new.get(i, x) for i, x in enumerate(inputs)]


def _watch_jvp(primals: Any, tangents: Any, *, admit: Any, at: Any, orders: Orders) -> Any:
    orders = (*orders, frozenset(at[i] for i in _moving(tangents)))
    if not admit(orders):
        tangents = [ad.Zero(jax.typeof(x).to_tangent_aval()) for x in primals]
    return watch_p.bind(*primals, admit=admit, at=at, orders=orders), tangents


ad.primitive_jvps[watch_p] = _watch_jvp


def _zeros(*args: Any, types: Sequence[Any], **_: Any) -> list[Array]:
    return [ad.zeros_like_aval(x) for x in types]


# Zeros that stand for `fn(*args)`, which is linear in its arguments after the first `fixed`.
later_p = Primitive("adev_later")
later_p.multiple_results = True
later_p.def_impl(_zeros)
later_p.def_abstract_eval(lambda *args, types, **_: types)
mlir.register_lowering(later_p, mlir.lower_fun(_zeros))


def beyond_first_order(fn: Callable[..., Array], args: Sequence[Any], like: Array) -> Array:
    """Zero, with a first derivative of zero. From the second on, derivatives are those of `fn`.

    `fn` is not traced until then, and must close over no tracer.
    """
    one = lambda *args: [fn(*args)]
    return later_p.bind(*args, fn=one, types=(jax.typeof(like),), fixed=len(args), armed=False)[0]


def _partial(fn: Function, args: Sequence[Any], which: Sequence[int]) -> Function:
    """`fn`, as a function of some of its arguments."""

    def varied(*values: Any) -> Sequence[Array]:
        new = dict(zip(which, values, strict=True))
        return fn(*(new.get(i, x) for i, x in enumerate(args)))

    return varied


@dataclass(frozen=True)
class _Slopes:
    """The tangents of `fn`, given its arguments and then the tangents of some of them."""

    fn: Function
    which: tuple[int, ...]

    def __call__(self, *both: Any) -> Sequence[Array]:
        args, tangents = both[: -len(self.which)], both[-len(self.which) :]
        point = tuple(args[i] for i in self.which)
        return jax.jvp(_partial(self.fn, args, self.which), point, tangents)[1]


def _forward_pass(fn: Function, which: Sequence[int], *args: Any) -> Sequence[Array]:
    """`fn`, as reverse mode computes it. Forward mode can then cross a `custom_vjp` in it."""
    return jax.vjp(_partial(fn, args, which), *(args[i] for i in which))[0]


def _pull_back(fn: Function, args: Sequence[Any], linear: Sequence[int]) -> Function:
    """The transpose of `fn` in some arguments. A `custom_vjp` has no tangents to transpose."""
    if isinstance(fn, _Slopes) and min(linear) >= (n := len(args) - len(fn.which)):
        linear = [fn.which[i - n] for i in linear]
        fn, args = fn.fn, args[:n]
    return jax.vjp(_partial(fn, args, linear), *(args[i] for i in linear))[1]


def _later_jvp(primals: Any, tangents: Any, *, fn: Function, **params: Any) -> Any:
    later = partial(later_p.bind, **{**params, "armed": True})
    moving, parts = _moving(tangents), []
    now = tuple(i for i in moving if params["armed"] and i < params["fixed"])
    if now:
        parts.append(_Slopes(fn, now)(*primals, *(tangents[i] for i in now)))
    if rest := tuple(i for i in moving if i not in now):
        parts.append(later(*primals, *(tangents[i] for i in rest), fn=_Slopes(fn, rest)))
    value = fn if params["armed"] else partial(_forward_pass, fn, moving)
    return later(*primals, fn=value), [sum(xs[1:], xs[0]) for xs in zip(*parts, strict=True)]


def _later_transpose(cotangents: Any, *args: Any, fn: Function, **params: Any) -> Any:
    linear = [i for i, x in enumerate(args) if ad.is_undefined_primal(x)]
    known = [i for i in range(len(args)) if i not in linear]
    types, count = tuple(args[i].aval for i in linear), len(args)

    def transposed(*both: Any) -> Sequence[Array]:
        given = dict(zip([*linear, *known], [*_zeros(types=types), *both], strict=False))
        return _pull_back(fn, [given[i] for i in range(count)], linear)(list(both[len(known) :]))

    ins = [*(args[i] for i in known), *map(ad.instantiate_zeros, cotangents)]
    outs = later_p.bind(*ins, **{**params, "fn": transposed, "types": types})
    found = dict(zip(linear, outs, strict=True))
    return [found.get(i) for i in range(count)]


def _later_batch(axis: Any, args: Any, dims: Any, *, fn: Function, **params: Any) -> Any:
    if all(dim is None for dim in dims):
        return later_p.bind(*args, fn=fn, **params), [None] * len(params["types"])
    stacked = lambda x: batching.bdim_at_front(x, None, axis.size, axis.explicit_mesh_axis)
    types = jax.make_jaxpr(lambda: list(map(stacked, _zeros(**params))))().out_avals
    mapped = jax.vmap(fn, tuple(dims))
    return later_p.bind(*args, **{**params, "fn": mapped, "types": tuple(types)}), [0] * len(types)


ad.primitive_jvps[later_p] = _later_jvp
ad.primitive_transposes[later_p] = _later_transpose
batching.fancy_primitive_batchers[later_p] = _later_batch
