"""Runs a function of noise many times: in blocks, in chunks and across devices."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from adev_jax.core.noise import count_words, from_words, generate, random_words, word_type
from adev_jax.engine.crediting.peers import SAMPLES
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
    shape = (size, runs) if axis else (runs, size)
    if options.noise == "sobol":
        words = _quasi_random(key, request, runs, groups)
    elif options.mesh is None:
        words = random_words(key, shape)
    else:  # Each device makes its own share of these.
        words = jax.random.bits(key, shape, word_type())
    if options.mesh is not None:
        words = spread_over(options.mesh, words, axis)
    each = jax.vmap(lambda x: one_run(from_words(x, request)), axis, axis_name=SAMPLES)(words)
    return Estimate(each.value.mean(0), each.fault.max(0), each.aux)


def chunked(chunk: Callable[[Array, int], Estimate], key: Array, options: Options) -> Estimate:
    """The mean over all samples, where `chunk(key, n)` gives the mean of `n`."""
    total, size = options.num_samples, options.chunk
    if size == total:
        return chunk(key, total)
    count, rest = divmod(total, size)
    # The checkpoint keeps reverse mode from storing every chunk.
    one = jax.checkpoint(lambda i: chunk(jax.random.fold_in(key, i), size), prevent_cse=False)
    values, faults, aux = lax.map(one, jnp.arange(count))
    value, fault = values.sum(0) * (size / total), faults.max(0)
    aux = [x.reshape(count * size, *x.shape[2:]) for x in aux]
    if not rest:
        return Estimate(value, fault, aux)
    last = chunk(jax.random.fold_in(key, count), rest)
    aux = [jnp.concatenate(pair) for pair in zip(aux, last.aux, strict=True)]
    return Estimate(value + last.value * (rest / total), jnp.maximum(fault, last.fault), aux)


def _quasi_random(key: Array, request: Any, runs: int, groups: int) -> Array:
    """Sobol words for the first uniforms, and plain words for the others and for keys."""
    requests = jax.tree.leaves(request)
    uniform = np.repeat([x.kind == "uniform" for x in requests], [x.words for x in requests])
    rows = np.flatnonzero(uniform)[:MAX_DIMENSIONS]
    plain, *keys = jax.random.split(key, 1 + groups)
    words = jax.random.bits(plain, (len(uniform), runs), word_type())
    if not rows.size:
        return words
    run = jnp.arange(runs)
    sets = [sobol_words(k, len(rows), run // groups, -(-runs // groups), words.dtype) for k in keys]
    points = jnp.where(run % groups == 0, sets[0], sets[-1])
    return points if len(rows) == len(uniform) else words.at[rows].set(points)
