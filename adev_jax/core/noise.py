"""Plain noise. Every draw is a function of it, and one call makes it for all the draws."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.random import threefry_2x32
from jax.flatten_util import ravel_pytree

from adev_jax.core.arrays import Shape, default_float

_KEY_WORDS, _LARGE = 2, 64
_MANY = 4


@dataclass(frozen=True)
class Noise:
    """A request for an array of uniforms on the open interval (0, 1), normals, words or keys."""

    shape: Shape = ()
    kind: Literal["uniform", "normal", "word", "key"] = "uniform"

    @property
    def words(self) -> int:
        """How many random words it takes."""
        return math.prod(self.shape) * (_KEY_WORDS if self.kind == "key" else 1)

    @property
    def type(self) -> jax.ShapeDtypeStruct:
        """The type of the array that fills it."""
        if self.kind == "key":
            return jax.ShapeDtypeStruct(self.shape, jax.random.key_dtype("threefry2x32"))
        dtype = word_type() if self.kind == "word" else default_float()
        return jax.ShapeDtypeStruct(self.shape, dtype)


KEY = Noise((), "key")


def repeated(request: Any, leading: Shape) -> Any:
    """A pytree of requests, each with more leading axes."""
    return jax.tree.map(lambda noise: replace(noise, shape=leading + noise.shape), request)


def types_of(request: Any) -> Any:
    """The types of the arrays that fill a pytree of requests."""
    return jax.tree.map(lambda noise: noise.type, request)


def count_words(request: Any) -> int:
    """How many random words a pytree of requests takes."""
    return sum(noise.words for noise in jax.tree.leaves(request))


def word_type() -> Any:
    """The unsigned integer that is as wide as the default float."""
    return jnp.dtype(f"uint{jnp.finfo(default_float()).bits}")


def from_words(words: Array, request: Any) -> Any:
    """Fill a pytree of requests from a vector of random words."""
    requests, tree = jax.tree.flatten(request)
    filled, start = [], 0
    for noise in requests:
        piece = lax.slice_in_dim(words, start, start + noise.words)
        start += noise.words
        if noise.kind == "key":
            data = piece.astype(jnp.uint32).reshape(*noise.shape, _KEY_WORDS)
            filled.append(jax.random.wrap_key_data(data, impl="threefry2x32"))
        else:
            piece = piece.reshape(noise.shape)
            filled.append(piece if noise.kind == "word" else _uniform(piece))
    normals = [i for i, noise in enumerate(requests) if noise.kind == "normal"]
    for i, x in zip(normals, _normals([filled[i] for i in normals]), strict=True):
        filled[i] = x
    return jax.tree.unflatten(tree, filled)


def _normals(uniforms: list[Array]) -> list[Array]:
    """Many are made in one array, so that XLA compiles the polynomial of `erf_inv` once."""
    if len(uniforms) < _MANY:
        return list(map(standard_normal, uniforms))
    flat, unravel = ravel_pytree(uniforms)
    # XLA copies a cheap computation into each of its uses. It does not copy a division.
    return unravel(standard_normal(flat) / jnp.where(flat > 1, 2, 1).astype(flat.dtype))


def random_words(key: Array, shape: Shape) -> Array:
    """An array of random words."""
    size, dtype = math.prod(shape), word_type()
    threefry = key.dtype == KEY.type.dtype
    if not (threefry and dtype == jnp.uint32 and _LARGE <= size < 2**31):
        return jax.random.bits(key, shape, dtype)
    # Each Threefry hash gives two words. `bits` folds them into one, at twice the cost.
    return threefry_2x32(jax.random.key_data(key), lax.iota(dtype, size)).reshape(shape)


def generate(key: Array, request: Any) -> Any:
    """Fill a pytree of requests from a key."""
    return from_words(random_words(key, (count_words(request),)), request)


def _uniform(words: Array) -> Array:
    """The midpoints of an even grid on (0, 1), so that no inverse CDF is infinite."""
    info = jnp.finfo(default_float())
    one = (info.maxexp - 1) << info.nmant
    in_one_two = lax.bitcast_convert_type((words >> (info.bits - info.nmant)) | one, info.dtype)
    return in_one_two - (1 - float(info.eps) / 2)


def nearer_end(words: Array) -> Array:
    """The uniform `u` that a word stands for if `u < 1/2`, and `u - 1` otherwise.

    A float holds every bit of the word near both ends of (0, 1), where rare events are decided.
    The word `~w` gives the negative of what `w` gives.
    """
    bits = jnp.iinfo(words.dtype).bits
    signed = lax.bitcast_convert_type(words, jnp.dtype(f"int{bits}"))
    return (signed.astype(f"float{bits}") + 0.5) * 2.0**-bits


def standard_normal(uniform: Array) -> Array:
    """The standard normal whose CDF is `uniform`."""
    return math.sqrt(2) * lax.erf_inv(2 * uniform - 1)


def normal_density(x: Array) -> Array:
    """The density of the standard normal."""
    return jnp.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)
