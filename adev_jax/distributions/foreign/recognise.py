"""Looks into NumPyro and Distrax objects, without importing either library."""

from collections.abc import Iterator
from typing import Any

import jax
from jax import Array

from adev_jax.core.noise import KEY

# The attributes that hold the distributions from which another takes its values.
_PARTS = (
    "base_dist", "component_distribution", "component_distributions", "distribution",
    "components_distribution", "_component_a", "_component_b", "init_dist", "marginal_dist",
)  # fmt: skip
_LAW = {"sample", "sample_with_intermediates", "_sample_n", "log_prob"}


def library_of(cls: type) -> str:
    return cls.__module__.partition(".")[0]


def comes_from(library: str, x: Any) -> bool:
    return any(library_of(cls) == library for cls in type(x).__mro__)


def is_a(x: Any, *names: str) -> bool:
    return any(cls.__name__ in names for cls in type(x).__mro__)


def name_in_library(cls: type) -> str:
    """The name of a class of NumPyro or Distrax, and nothing for anyone else's."""
    return cls.__name__ if library_of(cls) in ("numpyro", "distrax") else ""


def law_of(d: Any) -> str:
    """The library class that has the last word on the sampler and the density of `d`."""
    return name_in_library(next(cls for cls in type(d).__mro__ if _LAW & vars(cls).keys()))


def sample_of(d: Any, key: Array) -> Any:
    return d.sample(key) if comes_from("numpyro", d) else d.sample(seed=key)


def draw_type_of(d: Any) -> Any:
    return jax.eval_shape(lambda key: sample_of(d, key), KEY.type)


def parts_of(d: Any, names: tuple[str, ...] = _PARTS) -> list[Any]:
    found = [getattr(d, name, []) for name in names]
    return [part for x in found for part in (x if isinstance(x, list | tuple) else [x])]


def nested(d: Any) -> Iterator[Any]:
    """`d`, and every distribution inside it."""
    yield d
    for part in parts_of(d, (*_PARTS, "mixing_distribution", "mixture_distribution")):
        yield from nested(part)
