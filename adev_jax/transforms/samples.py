"""Runs a function of noise many times: in blocks, in chunks and across devices."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from adev_jax.core.noise import count_words, from_words, generate, random_words, word_type
from adev_jax.engine.crediting.peers import SAMPLES
from adev_jax.engine.summing.sums import in_turn, side_by_side
from adev_jax.engine.surrogate import Estimate
from adev_jax.transforms.devices import spread_over
from adev_jax.transforms.options import Options
from adev_jax.transforms.sobol import MAX_DIMENSIONS, sobol_words

_WIDE = 32
"""From this many runs on, they lie along the last axis of the noise, which vectorises best."""


def vectorised(
    one_run: Callable[[Any], Estimate],
    request: Any,
    key: Array,
    runs: int,
    groups: int,
    options: Options,
) -> Estimate:
    """The mean of `runs` runs, on one block of noise. Sobol runs form `groups` independent sets."""
    if options.num_samples == 1:
        return one_run(generate(key, request))
    size, axis = count_words(request), int(runs >= _WIDE or options.noise == "sobol")
    shape = lambda n: (size, n) if axis else (n, size)
    words = None
    if options.noise == "sobol":
        words = _quasi_random(key, request, runs, groups)
    elif options.mesh is None:
        words = random_words(key, shape(runs))

    def take(start: Any, n: int) -> Array:
        if words is None:  # Each device makes its own share of these.
            own = jax.random.fold_in(key, start) if n < runs else key
            part = jax.random.bits(own, shape(n), word_type())
        else:
            part = lax.dynamic_slice_in_dim(words, start, n, axis) if n < runs else words
        return part if options.mesh is None else spread_over(options.mesh, part, axis)

    def run(words: Array) -> Any:
        value, fault, aux = one_run(from_words(words, request))
        return (value, fault), aux

    (value, fault), aux = side_by_side(run, take, runs, 1 / runs, axis=axis, name=SAMPLES)
    return Estimate(value, fault, aux)


def chunked(chunk: Callable[[Array, int], Estimate], key: Array, options: Options) -> Estimate:
    """The mean over all samples, where `chunk(key, n)` gives the mean of `n`."""
    total, size = options.num_samples, options.chunk
    if size == total:
        return chunk(key, total)

    def share(first: int, count: int, size: int) -> Estimate:
        def one(i: Array) -> Any:
            value, fault, aux = chunk(jax.random.fold_in(key, first + i), size)
            return (value, fault), aux

        (value, fault), aux = in_turn(one, count, size / total)
        return Estimate(value, fault, [lax.collapse(x, 0, 2) for x in aux])

    count, rest = divmod(total, size)
    whole = share(0, count, size)
    if not rest:
        return whole
    last = share(count, 1, rest)
    aux = [jnp.concatenate(pair) for pair in zip(whole.aux, last.aux, strict=True)]
    return Estimate(whole.value + last.value, jnp.maximum(whole.fault, last.fault), aux)


def _quasi_random(key: Array, request: Any, runs: int, groups: int) -> Array:
    """Sobol words for the first uniforms, and plain words for the others and for keys."""
    requests = jax.tree.leaves(request)
    uniform = np.repeat(
        [x.kind in ("normal", "uniform") for x in requests], [x.words for x in requests]
    )
    rows = np.flatnonzero(uniform)[:MAX_DIMENSIONS]
    plain, *keys = jax.random.split(key, 1 + groups)
    words = jax.random.bits(plain, (len(uniform), runs), word_type())
    if not rows.size:
        return words
    run = jnp.arange(runs)
    sets = [sobol_words(k, len(rows), run // groups, -(-runs // groups), words.dtype) for k in keys]
    points = jnp.where(run % groups == 0, sets[0], sets[-1])
    return points if len(rows) == len(uniform) else words.at[rows].set(points)
