"""Gives NumPyro's truncated families finite ends, because their arithmetic fails at infinity.

An infinite end moves to where no draw in floating point would pass it. The declared support stays
as it is. A tail that is too heavy to have such a place keeps its end, and gives NaN.
"""

from collections.abc import Callable
from copy import copy
from typing import Any

import jax.numpy as jnp

from adev_jax.core.arrays import as_float
from adev_jax.core.tangents import incidental
from adev_jax.distributions.foreign.recognise import law_of
from adev_jax.distributions.precision import smooth

_FAR = 1e15
_LEAST_DECAY = 0.4
"""A tail that falls with this power has a mass of `1e-6` beyond `_FAR`."""


def _of_gamma(d: Any) -> tuple[Any, Any]:
    a, rate = d.base_dist.concentration, d.base_dist.rate
    start = jnp.maximum(getattr(d, "low", 0), a / rate)
    return 0.0, start + (40 + 10 * jnp.sqrt(a)) / rate


def _of_power_law(d: Any) -> tuple[Any, Any]:
    return -jnp.inf, d.low * _reach(-d.alpha - 1)


def _of_student(d: Any) -> tuple[Any, Any]:
    reach = d.base_dist.scale * _reach(d.base_dist.df)
    return d.base_dist.loc - reach, d.base_dist.loc + reach


def _reach(decay: Any) -> Any:
    return jnp.where(decay >= _LEAST_DECAY, _FAR, jnp.inf)


_FAR_ENDS: dict[tuple[str, ...], Callable[[Any], tuple[Any, Any]]] = {
    ("DoublyTruncatedPowerLaw",): _of_power_law,
    **{
        (f"{side}Truncated{kind}", base): far
        for side in ("Left", "Right", "TwoSided")
        for kind, base, far in [
            ("Distribution", "StudentT", _of_student),
            ("Gamma", "Gamma", _of_gamma),
        ]
    },
}


@smooth
def with_finite_ends(d: Any) -> Any:
    """A distribution with the law of `d`."""
    laws = tuple(law_of(x) for x in (d, getattr(d, "base_dist", None)) if x is not None)
    if laws not in _FAR_ENDS:
        return d
    finite = copy(d)
    for name in vars(d):
        if hasattr(getattr(type(d), name, None), "wrapped"):  # What a `lazy_property` has cached.
            delattr(finite, name)
    for name, far, beyond in zip(("low", "high"), _FAR_ENDS[laws](d), (-1, 1), strict=True):
        if hasattr(d, name):
            end = as_float(getattr(d, name))
            setattr(
                finite, name, jnp.where(end == beyond * jnp.inf, incidental(as_float(far)), end)
            )
    return finite
