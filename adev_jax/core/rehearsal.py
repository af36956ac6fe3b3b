"""`flax.linen.scan` rehearses its body to see what is constant. No draw or cost counts there.

Older versions of Flax evaluate the body partially. Newer ones trace it and drop the dead code.
"""

from collections.abc import Iterator
from traceback import walk_stack
from typing import Any

from jax.extend.core import Effect, Primitive
from jax.extend.core.primitives import while_p
from jax.interpreters import partial_eval as pe

from adev_jax.core.compat import allow_dropping

_AD, _LINEN_SCAN = "jax._src.interpreters.ad", "flax.core.axes_scan"


def is_under_way() -> bool:
    """Whether a partial evaluation is a rehearsal, and not for a derivative."""
    return next((x for x in _callers() if x in (_AD, _LINEN_SCAN)), None) == _LINEN_SCAN


def skip(primitive: Primitive, trace: Any, *args: Any, **params: Any) -> Any:
    """A rule of partial evaluation that leaves the whole equation for later."""
    unknown = [trace.instantiate_const(trace.to_jaxpr_tracer(x)) for x in args or [0]]
    return trace.default_process_primitive(primitive, unknown, params)


def leave_out(effect: Effect) -> None:
    """Keep rehearsals from running equations with this effect. No other equation is touched."""
    allow_dropping(lambda x: x is effect and _is_dropping_dead_code())
    as_usual = pe.custom_partial_eval_rules[while_p]

    # JAX runs a loop whose inputs are all known, whatever is in its body.
    def loop(trace: Any, *args: Any, **params: Any) -> Any:
        effects = params["cond_jaxpr"].effects | params["body_jaxpr"].effects
        if effect in effects and is_under_way():
            return skip(while_p, trace, *args, **params)
        return as_usual(trace, *args, **params)

    pe.custom_partial_eval_rules[while_p] = loop


def _is_dropping_dead_code() -> bool:
    outside = (x for x in _callers() if not x.startswith(("jax.", "adev_jax.")))
    return next(outside, None) == _LINEN_SCAN


def _callers() -> Iterator[str]:
    return (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(None))
