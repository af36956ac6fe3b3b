"""The functions of one argument that can be inverted."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import logit, ndtr, ndtri

from adev_jax.analysis.constants import fill
from adev_jax.core.graph import Op, Var

Function = Callable[..., Any]


def _onto(low: float, high: float, inverse: Function, rises: bool = True) -> Function:
    """The inverse of a function with this range, which is infinite beyond it."""

    def extended(v: Any, *args: Any) -> Any:
        outside = jnp.where((v <= low) == rises, -jnp.inf, jnp.inf)
        return jnp.where((v > low) & (v < high), inverse(v, *args), outside)

    return extended


def signed_power(u: Any, n: Any) -> Any:
    """`u ** n` for `u > 0`, continued as an odd function."""
    return u * jnp.abs(u) ** (n - 1)


def signed_root(v: Any, n: Any) -> Any:
    """Its inverse."""
    return jnp.sign(v) * jnp.abs(v) ** (1 / n)


def power(u: Any, n: Any) -> Any:
    """`u ** n` for `u >= 0`, and NaN below."""
    return jnp.where(u >= 0, jnp.abs(u) ** n, jnp.nan)


def root(v: Any, n: Any) -> Any:
    """Its inverse."""
    return jnp.where(v > 0, jnp.abs(v) ** (1 / n), jnp.where(n > 0, -jnp.inf, jnp.inf))


def log_subtract_exp(v: Any, other: Any) -> Any:
    """The inverse of `logaddexp`."""
    return jnp.where(v > other, v + jnp.log(-jnp.expm1(other - v)), -jnp.inf)


_INF, _QUARTER_TURN = jnp.inf, jnp.pi / 2
INVERTIBLE: dict[str, tuple[Function, Function]] = {
    "asinh": (jnp.arcsinh, jnp.sinh),
    "atan": (jnp.arctan, _onto(-_QUARTER_TURN, _QUARTER_TURN, jnp.tan)),
    "atanh": (jnp.arctanh, jnp.tanh),
    "cbrt": (jnp.cbrt, lambda v: v**3),
    "erf": (lax.erf, _onto(-1, 1, lax.erf_inv)),
    "erf_inv": (lax.erf_inv, lax.erf),
    "erfc": (lax.erfc, _onto(0, 2, lambda v: -ndtri(v / 2) / 2**0.5, rises=False)),
    "exp": (jnp.exp, _onto(0, _INF, jnp.log)),
    "exp2": (jnp.exp2, _onto(0, _INF, jnp.log2)),
    "expm1": (jnp.expm1, _onto(-1, _INF, jnp.log1p)),
    "log": (jnp.log, jnp.exp),
    "log1p": (jnp.log1p, jnp.expm1),
    "log2": (jnp.log2, jnp.exp2),
    "logistic": (lax.logistic, _onto(0, 1, logit)),
    "rsqrt": (lax.rsqrt, _onto(0, _INF, lambda v: 1 / v**2, rises=False)),
    "sinh": (jnp.sinh, jnp.arcsinh),
    "sqrt": (jnp.sqrt, _onto(0, _INF, jnp.square)),
    "tanh": (jnp.tanh, _onto(-1, 1, jnp.arctanh)),
}
"""Each primitive, and its inverse."""
LOGIT = logit, lax.logistic
NORMAL_CDF = ndtr, _onto(0, 1, ndtri)


def logit_input(difference: Op) -> Var | None:
    """`u`, if this is `log(u) - log(1 - u)`, in which `u` would otherwise appear twice."""
    first, second = _inputs(difference.ins[0], "log"), difference.ins[1]
    others = [_inputs(x, "neg") for x in _inputs(second, "log1p")]
    differences = (_inputs(x, "sub") for x in _inputs(second, "log"))
    others += [x[1:] for x in differences if x and fill(x[0]) == 1]
    return first[0] if first and first in others else None


def _inputs(var: Var, name: str) -> list[Var]:
    return var.node.ins if isinstance(var.node, Op) and var.node.name == name else []
