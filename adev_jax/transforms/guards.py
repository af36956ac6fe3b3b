"""Refuses a derivative that would be biased, at the moment that someone asks for it."""

from collections.abc import Sequence
from typing import Any

from adev_jax.core.orders import Orders, watched
from adev_jax.core.rule import Cause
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
    inputs: Sequence[Any],
    causes: Sequence[Cause | None],
    arguments: Arguments,
    first_order: Cause | None = None,
) -> list[Any]:
    """The inputs, which raise when a derivative is taken that would be biased."""
    names = arguments.names(len(inputs))

    def admit(orders: Orders) -> bool:
        for i in sorted(orders[-1]):
            if cause := causes[i]:
                raise jump_error(cause, names[i])
        if len(orders) > 1 and first_order and first_order.source:
            raise UnsupportedError(
                first_order.source.explain(
                    f"{first_order.what} gives first derivatives only here. For higher ones, draw "
                    "with `reparam`, `reinforce`, `enum`, `leave_one_out` or `importance`."
                )
            )
        return True

    return watched(inputs, admit)
