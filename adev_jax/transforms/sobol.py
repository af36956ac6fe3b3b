"""Scrambled Sobol points, as random words."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

MAX_DIMENSIONS = 21_201
"""How many SciPy has direction numbers for."""
_BITS = 32


@cache
def _directions(dimensions: int, digits: int) -> np.ndarray:
    """The first direction numbers, as `(digits, dimensions)` words."""
    from scipy.stats import qmc  # Takes half a second to import.

    engine, rows = qmc.Sobol(dimensions, scramble=False, bits=_BITS), []
    for digit in range(digits):
        # SciPy counts in Gray code, where point 2**(j + 1) - 1 is direction j alone.
        engine.fast_forward(2 ** (digit + 1) - 1 - engine.num_generated)
        rows.append(engine.random(1)[0])
    return (np.array(rows) * 2.0**_BITS).astype(np.uint32)


def sobol_words(key: Array, dimensions: int, index: Array, count: int, dtype: np.dtype) -> Array:
    """Some of the first `count` points of a scrambled sequence, as `(dimensions, points)` words.

    A random lower-triangular matrix scrambles the digits (Matousek, 1998), and a random shift then
    makes each point exactly uniform.
    """
    for_matrix, for_shift = jax.random.split(key)
    directions = _directions(dimensions, max(count - 1, 1).bit_length())
    diagonal = np.uint32(1) << np.arange(_BITS, dtype=np.uint32)
    rows = jax.random.bits(for_matrix, (dimensions, _BITS), jnp.uint32) & ~(diagonal - 1) | diagonal
    parities = lax.population_count(directions[..., None] & rows) & 1
    scrambled = (parities * diagonal).sum(-1, dtype=jnp.uint32).astype(dtype)
    words = jax.random.bits(for_shift, (dimensions, 1), dtype)
    for digit, direction in enumerate(scrambled << (8 * dtype.itemsize - _BITS)):
        words ^= jnp.where(index >> digit & 1, direction[:, None], 0)
    return words
