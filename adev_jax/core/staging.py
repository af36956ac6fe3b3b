"""How the library's own code is traced and compiled, whatever the settings around it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax

from adev_jax.core.compat import MISCOMPILES_SUMS, before_compiling

_MARK = "adev_jax_"
_SOUND_FUSIONS = (
    "xla_cpu_experimental_ynn_fusion_type",
    "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT,LIBRARY_FUSION_TYPE_INDIVIDUAL_CONVOLUTION",
)


@contextmanager
def promoting(rank: str = "allow", dtype: Any = "standard") -> Iterator[None]:
    """JAX's usual rules of promotion, which the library's own arithmetic relies on."""
    with jax.numpy_rank_promotion(rank), jax.numpy_dtype_promotion(dtype):
        yield


def as_the_user_promotes(program: Callable[..., Any]) -> Callable[..., Any]:
    """`program`, held to the rules of promotion that are in force now."""
    config: Any = jax.config
    rules = config.jax_numpy_rank_promotion, config.jax_numpy_dtype_promotion

    def held(*args: Any, **kwargs: Any) -> Any:
        with promoting(*rules):
            return program(*args, **kwargs)

    return held


def marked_jit(fn: Callable[..., Any], name: str = "", **options: Any) -> Callable[..., Any]:
    """`jit(fn)`, under a name that shows in each executable that it becomes a part of."""
    named = lambda *args: fn(*args)
    named.__name__ = _MARK + name
    return jax.jit(named, **options)


def _avoid_the_faulty_fusion(platform: str, module: Any, options: Any) -> None:
    """`jit` takes such an option only at the top level, which is often the user's."""
    parts = (module.operation, *module.body.operations)
    names = (str(x.attributes["sym_name"]) for x in parts if "sym_name" in x.attributes)
    if platform == "cpu" and any(_MARK in name for name in names):
        options.env_option_overrides = [_SOUND_FUSIONS, *options.env_option_overrides]


if MISCOMPILES_SUMS:
    before_compiling(_avoid_the_faulty_fusion)
