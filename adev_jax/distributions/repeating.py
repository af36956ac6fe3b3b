"""Leading axes of independent draws, as lanes of `vmap`, in which no parameter is copied."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any

import jax

from adev_jax.core.arrays import Shape
from adev_jax.core.source import here
from adev_jax.errors import ParameterError

ShapeLike = int | Sequence[int]


def as_shape(shape: Any) -> Shape:
    """The `shape` that a user asks of a draw."""
    sizes = shape if isinstance(shape, Sequence) else [shape]
    if all(isinstance(n, Integral) and not isinstance(n, bool) and int(n) >= 0 for n in sizes):
        return tuple(map(int, sizes))
    remedy = "Write it as `100` or `(4, 25)`."
    if arrays := [n for n in sizes if isinstance(n, jax.Array)]:
        remedy = "It is fixed as the program is traced. To vary a size, draw the most and mask."
        if jax.dtypes.issubdtype(arrays[0].dtype, jax.dtypes.prng_key):
            remedy = "A draw in a program takes no key: pass that to the transform."
    rule = "The `shape` of a draw must be a Python int or a tuple of them, and not negative"
    raise ParameterError(here(f"{rule}, but it is {shape!r}. {remedy}"))


def repeat(fn: Callable[..., Any], shape: Shape, *each: Any) -> Any:
    """`fn` at every index of `shape`. The arguments lead with those axes, as the result does."""
    for size in reversed(shape):
        fn = jax.vmap(fn, axis_size=size)
    return fn(*each)


def with_each_key(sampler: Callable[[jax.Array], Any], key: jax.Array, shape: ShapeLike) -> Any:
    """The draws of a sampler that takes a key."""
    shape = as_shape(shape)
    return repeat(sampler, shape, jax.random.split(key, shape) if shape else key)
