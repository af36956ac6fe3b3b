"""Checks of static arguments."""

import numbers
from typing import Any

from adev_jax.core.source import here
from adev_jax.errors import ParameterError


def whole_number(what: str, value: Any, least: int) -> int:
    """`value`, which must be a Python or NumPy integer of at least `least`."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise ParameterError(
            here(f"{what} must be a Python int of at least {least}, not {value!r}.")
        )
    return int(value)


def function(what: str, value: Any) -> None:
    """Refuse `value` unless it can be called."""
    if not callable(value):
        got = type(value).__name__
        raise ParameterError(
            here(f"{what} must be a function, not {got}. Pass it without calling it.")
        )
