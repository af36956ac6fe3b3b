"""Every private JAX import, and everything that differs between JAX versions."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import jax
from jax._src import callback as _callback
from jax._src import compiler as _compiler
from jax._src import core as _core
from jax._src import effects as _effects
from jax._src import ffi as _ffi
from jax._src import lib as _lib
from jax._src import source_info_util as _source_info
from jax._src.interpreters import partial_eval as _pe
from jax._src.lax import lax as _lax
from jax.extend.core import ClosedJaxpr, Effect, JaxprEqn

MISCOMPILES_SUMS = (0, 10, 2) <= _lib.version < (0, 12, 1)
"""On the CPU, one fusion of these jaxlibs gives wrong sums of large broadcast products."""

FOREIGN_CALLS = _callback.pure_callback_p, _ffi.ffi_call_p
"""The primitives that have a `vmap_method`."""


def before_compiling(adjust: Callable[[str, Any, Any], None]) -> None:
    """Call `adjust(platform, module, options)` ahead of each compilation in this process."""
    compile_ = _compiler.compile_or_get_cached

    def adjusted(backend: Any, module: Any, devices: Any, options: Any, *a: Any, **kw: Any) -> Any:
        adjust(backend.platform, module, options)
        return compile_(backend, module, devices, options, *a, **kw)

    _compiler.compile_or_get_cached = adjusted  # type: ignore[assignment]


def allow_everywhere(effect: type[Effect]) -> None:
    """Let primitives with this effect be traced inside any higher-order primitive."""
    _effects.lowerable_effects.add_type(effect)
    _effects.control_flow_allowed_effects.add_type(effect)
    _effects.custom_derivatives_allowed_effects.add_type(effect)
    _effects.remat_allowed_effects.add_type(effect)


def allow_dropping(may_drop: Callable[[Effect], bool]) -> None:
    """Let JAX drop an equation whose outputs are unused, at times when its effects pass a test."""
    tested = type("Tested", (type,), {"__instancecheck__": lambda _, effect: may_drop(effect)})
    _pe.dceable_effects.add_type(tested("Droppable", (Effect,), {}))


def can_repeat(jaxpr: Any) -> bool:
    """Whether `jax.checkpoint` takes the effects of a jaxpr."""
    return not _effects.remat_allowed_effects.filter_not_in(jaxpr.effects)


def open_jaxpr(jaxpr: Any) -> tuple[Any, Sequence[Any]]:
    """The jaxpr and its constants, whether or not it is closed."""
    if isinstance(jaxpr, ClosedJaxpr):
        return jaxpr.jaxpr, jaxpr.consts
    return jaxpr, ()


def scan_arity(eqn: JaxprEqn) -> tuple[int, int]:
    """The numbers of constants and of carries of a `scan`."""
    if "num_carry" in eqn.params:
        return eqn.params["num_consts"], eqn.params["num_carry"]
    consts, carry, _ = eqn.params["ft_in"].unpack()
    return len(consts), len(carry)


def rebind(eqn: JaxprEqn, args: Sequence[Any]) -> list[Any]:
    """Apply an equation's primitive to new arguments, keeping its name and traceback."""
    names = _source_info.current_name_stack() + eqn.source_info.name_stack
    with _source_info.user_context(eqn.source_info.traceback, name_stack=names), eqn.ctx.manager:
        out = eqn.primitive.bind(*args, **eqn.primitive.get_bind_params(eqn.params))
    return list(out) if eqn.primitive.multiple_results else [out]


def current_traceback() -> Any:
    """The call stack, in the form that JAX attaches to equations."""
    return _source_info.current().traceback


def at_traceback(traceback: Any) -> AbstractContextManager[None]:
    """Equations made inside are attributed to this call stack, if it is not None."""
    return _source_info.user_context(traceback)


def is_of_this_trace(x: Any) -> bool:
    """Whether `x` is a tracer of the innermost trace, and so cannot be used outside it."""
    return isinstance(x, _core.Tracer) and x._trace is _core.trace_ctx.trace


def convert(x: Any, dtype: Any, weak_type: bool) -> jax.Array:
    """`x` with this dtype. No public function makes an array weakly typed."""
    return _lax._convert_element_type(x, dtype, weak_type)


def varying_axes(x: Any) -> frozenset[Any]:
    """The `shard_map` axes along which `x` is typed as varying."""
    return jax.typeof(x).manual_axis_type.varying


def with_varying_axes(aval: Any, axes: frozenset[Any]) -> Any:
    """`aval`, typed as varying along `axes` alone."""
    return aval.update(manual_axis_type=_core.ManualAxisType(varying=axes))
