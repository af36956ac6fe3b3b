"""Refuses a derivative that would be biased, at the moment that someone asks for it."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from jax import Array

from adev_jax.core.rule import Cause
from adev_jax.core.tangents import limit_order
from adev_jax.errors import SmoothnessError, UnsupportedError
from adev_jax.transforms.arguments import Arguments

_THROUGH_A_DRAW = (
    "Make that draw with `sample`, `reinforce` or `weak`, whose values may be used freely."
)
_DIRECT = (
    "Use a continuous function, such as `jnp.maximum` or a sigmoid. Or draw the decision itself "
    "with `sample`: `Bernoulli(p)` for `uniform() < p`, `Normal(theta, s)` for a threshold that "
    "moves, or `Categorical(logits=theta)` for a whole number."
)
_OR_ASSUME = "If the result is in fact continuous, wrap the function in `assume_smooth`."


def jump_error(cause: Cause, name: str) -> SmoothnessError:
    """The refusal of a derivative with respect to the input of this name."""
    assert cause.source is not None
    lines = [
        f"The gradient with respect to {name} would be biased, because of {cause.what}",
        f"  at {cause.source.line.quoted()}",
    ]
    if cause.draw and cause.draw is not cause.source:
        lines.append(f"which depends on the pathwise draw\n  at {cause.draw.line.quoted()}")
    remedy = cause.remedy or f"{_THROUGH_A_DRAW if cause.draw else _DIRECT} {_OR_ASSUME}"
    return SmoothnessError("\n".join([*lines, remedy]))


def guarded(
    inputs: Sequence[Any], causes: Sequence[Cause | None], arguments: Arguments
) -> list[Any]:
    """The inputs, of which those that meet a jump raise when they are given a tangent."""
    names = arguments.names(len(inputs)) if any(causes) else [""] * len(inputs)
    return [
        limit_order(x, 0, partial(jump_error, cause, name)) if cause else x
        for x, cause, name in zip(inputs, causes, names, strict=True)
    ]


def first_order_only(value: Array, cause: Cause | None) -> Array:
    """The value, which raises when it is differentiated twice if a draw cannot serve that."""
    if cause is None or cause.source is None:
        return value
    message = cause.source.explain(
        f"{cause.what} gives first derivatives only here. For higher ones, draw with `reparam`, "
        "`reinforce`, `enum`, `leave_one_out` or `importance`."
    )
    return limit_order(value, 1, partial(UnsupportedError, message))
