"""Describes the operation that made an estimate not finite, with a remedy if one is evident."""

from typing import Any

import numpy as np

from adev_jax.core.arrays import is_inexact
from adev_jax.core.compat import open_jaxpr
from adev_jax.core.graph import Draw, Loop, Node, Op, reachable
from adev_jax.tools.nonfinite.replay import Culprit

_LOGS = {"log", "log1p", "log2", "lgamma", "digamma", "atanh", "erf_inv"}
_ROOTS = {"sqrt", "cbrt", "pow"}
_POLES = _LOGS | {"div", "rsqrt", "pow", "integer_pow"}
_DOMAINS = _LOGS | {"sqrt", "rsqrt", "pow", "asin", "acos", "acosh"}

_NO_LINE = (
    "No one line is at fault: costs, weights and scores that are finite overflow when they are "
    "combined. Scale the loss down."
)
_GIVEN = "Look for NaN or an infinity in the arguments, and in the constants of that line."
_MASKED = (
    "A `where` that drops this result does not drop its derivative, because zero times infinity is "
    "NaN. If it is masked, mask its input too: `jnp.where(ok, f(jnp.where(ok, x, 1.0)), 0.0)`."
)
_ROUNDED = (
    "In {dtype}, a draw can round to the edge of its support, as a gamma, beta or Dirichlet does "
    "at a concentration far below 1. This line reads the {subject} at\n  {line}\n"
    "Use a closed form for this term, keep the parameters from such extremes, or turn on "
    "`jax_enable_x64`. Clipping the draw also gives a finite loss, but a different one."
)
_LOG_OF_ZERO = (
    "Keep the argument away from that point. If it is a probability that was rounded, work with "
    "logarithms: `log_softmax`, `log_sigmoid`, `logsumexp`."
)
_BY_ZERO = "Keep the divisor away from zero."
_STEEP = "A root, and so a norm, has an infinite slope at zero. Add a small constant under it."
_OUTSIDE = "Keep the argument inside the domain, with `softplus`, `exp` or `jnp.maximum`."
_OVERFLOW = "It overflows {dtype}. Rescale, or work with logarithms: `logsumexp`, `softplus`."


def describe(culprit: Culprit, node: Node | None, in_value: bool) -> str:
    """The line, the operation and the remedy."""
    if node is None:
        return _NO_LINE
    what = "The value" if in_value else "The value is finite, and the gradient"
    if culprit.given:
        event = f"{_subject(node)} brings in {_number(culprit.result)}"
    else:
        operands = ", ".join(map(_number, culprit.operands)) or "..."
        doer = _subject(node) if in_value else f"{_subject(node)}, or its derivative,"
        event = f"{doer} computes {culprit.name}({operands}) = {_number(culprit.result)}"
    remedies = [_remedy(culprit, node), *([] if in_value else [_MASKED])]
    lines = [
        f"{what} first stops being finite at\n  {node.source.quoted()}",
        f"where {event}.",
    ]
    return "\n".join(lines + [x for x in remedies if x])


def _subject(node: Node) -> str:
    if isinstance(node, Draw):
        return f"the draw of {node.site.rule.subject or node.site.rule.name}"
    if not isinstance(node, Op):
        return "the loop" if isinstance(node, Loop) else "this line"
    # The outermost function of a library other than JAX is the one that the user called.
    calls = [x for x in node.source.library_calls if not x.startswith("jax.")]
    names = (x.rsplit(".", 1)[-1] for x in reversed(calls))
    return f"`{next((x for x in names if x[0].isalpha()), _operation(node))}`"


def _operation(node: Op) -> str:
    """The primitive, or the function that it wraps."""
    wrapped = node.params.get("call_jaxpr")
    return open_jaxpr(wrapped)[0].debug_info.func_name if wrapped else node.name


def _remedy(culprit: Culprit, node: Node) -> str:
    name, operands, dtype = culprit.name, culprit.operands, culprit.result.dtype
    if culprit.given:
        return _rounded(node) or _GIVEN
    at_an_edge = any(x == 0 for x in operands) or name in _LOGS
    if name in _DOMAINS and np.isnan(culprit.result) and not any(x == 0 for x in operands):
        return _OUTSIDE
    if name in _POLES and at_an_edge:
        written = node.name if isinstance(node, Op) else name
        if written in _ROOTS:
            return _rounded(node) or _STEEP
        return _rounded(node) or (_LOG_OF_ZERO if _LOGS & {name, written} else _BY_ZERO)
    return _OVERFLOW.format(dtype=dtype) if operands and np.isinf(culprit.result) else ""


def _rounded(node: Node) -> str:
    """Points to the nearest draw before `node` whose support is open at zero."""
    for var in reachable(node.ins):
        draw = var.node
        if isinstance(draw, Draw) and is_inexact(var) and 0 < draw.site.rule.bounds[0] < 1e-45:
            line, subject = draw.source.quoted(), draw.site.rule.subject
            return _ROUNDED.format(dtype=var.dtype, subject=subject, line=line)
    return ""


def _number(x: Any) -> str:
    return f"{complex(x):.3g}" if np.iscomplexobj(x) else f"{float(x):.3g}"
