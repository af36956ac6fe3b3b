"""Which closed form serves a distribution."""

from collections.abc import Callable
from typing import Any

from adev_jax.core.source import here
from adev_jax.distributions.base import Distribution
from adev_jax.errors import UnsupportedError

_LAW = {"from_noise", "log_density", "log_prob", "sample"}


def family_of(d: Distribution) -> type:
    """The class whose law `d` has. A subclass with a sampler or a density of its own is its own."""
    ours = lambda cls: cls.__module__.startswith("adev_jax.")
    return next(cls for cls in type(d).__mro__ if ours(cls) or _LAW & vars(cls).keys())


def closed_form(
    table: dict[type, Callable[[Any], Any]], d: Distribution, what: str, of: str
) -> Any:
    """The entry of a table at `d`. It is the mean `of` some expression, for lack of one."""
    if (form := table.get(family_of(d))) is None:
        reason = f"The library has no closed form for the {what} of {d.name}"
        raise UnsupportedError(here(f"{reason}. Estimate it as the mean of {of}."))
    return form(d)
