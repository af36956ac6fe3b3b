"""Arithmetic that keeps its digits for half-precision parameters, rare events and large counts."""

import math
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from adev_jax.core.load import ASSUME_SMOOTH
from adev_jax.core.tangents import incidental, tangent_of

P = ParamSpec("P")
T = TypeVar("T")
LARGE_COUNT = 16
"""From here on, the terms of a log mass are much larger than their sum."""


def smooth(fn: Callable[P, T]) -> Callable[P, T]:
    """Marks a smooth function that compares only to pick the formula that rounds least."""

    @wraps(fn)
    def marked(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.named_scope(ASSUME_SMOOTH):
            return fn(*args, **kwargs)

    return marked


def is_narrow(dtype: Any) -> bool:
    """Whether a dtype is a float of less than single precision."""
    return bool(jnp.issubdtype(dtype, jnp.floating)) and jnp.finfo(dtype).bits < 32


def widened(x: Any) -> Any:
    """`x` in at least single precision."""
    return x.astype(jnp.float32) if hasattr(x, "dtype") and is_narrow(x.dtype) else x


@smooth
def sigmoid(logits: Array) -> Array:
    """A sigmoid whose derivative keeps its digits where its value rounds to one."""
    rarer = jax.nn.sigmoid(jnp.where(logits > 0, -logits, logits))
    return jnp.where(logits > 0, 1 - rarer, rarer)


def _below_the_top(logits: Array) -> Array:
    """The derivative of `max` is NaN if XLA computes its input twice, and rounds it two ways."""
    top = incidental(logits).max(-1, keepdims=True)
    near = logits >= top - 1
    total, count = (jnp.where(near, x, 0).sum(-1, keepdims=True) for x in (logits, 1.0))
    return logits - (top + tangent_of(total / count.clip(1).astype(top.dtype)))


@smooth
def log_softmax(logits: Array) -> Array:
    """The same for a log softmax: the largest logit is taken out together with its tangent."""
    below = _below_the_top(logits)
    return below - jnp.log(jnp.exp(below).sum(-1, keepdims=True))


@smooth
def softmax(logits: Array) -> Array:
    """The same for a softmax."""
    weights = jnp.exp(_below_the_top(logits))
    return weights / weights.sum(-1, keepdims=True)


@smooth
def log_unless_unused(power: Array, base: Array) -> Array:
    """The logarithm in `base ** power`, which is zero for `0 ** 0`."""
    return jnp.log(jnp.where((power == 0) & (base == 0), 1, base))


def stirling_error(k: Array) -> Array:
    """What Stirling's formula leaves of `log(k!)`, as a series for a large `k`."""
    r = (1 / k) ** 2
    return (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r / 1680))) / k


@smooth
def log_poisson(count: Array, mean: Array, log_mean: Array, excess: Array) -> Array:
    """`count log(mean) - mean - log(count!)` for a real count, where `excess = count - mean`.

    Loader (2000), "Fast and accurate computation of binomial probabilities".
    """
    large = (count >= LARGE_COUNT) & (mean > 1e-3 * count)
    k, m = (jnp.where(large, x, LARGE_COUNT) for x in (count, mean))
    excess = jnp.where(large, excess, 0)
    v, terms = excess / (k + m), 4 if k.dtype == jnp.float32 else 10
    series = jnp.polyval(jnp.array([1 / (2 * j + 1) for j in range(terms, 0, -1)], k.dtype), v * v)
    deviance = jnp.where(
        jnp.abs(v) < 0.15, excess * v + 2 * k * v**3 * series, k * jnp.log(k / m) - excess
    )
    saddle = -deviance - stirling_error(k) - jnp.log(2 * math.pi * k) / 2
    return jnp.where(large, saddle, count * log_mean - mean - gammaln(count + 1))


@smooth
def log_multinomial(counts: Array, shares: Array, log_shares: Array) -> Array:
    """The log multinomial mass of real `counts`, along the last axis."""
    counts, shares, log_shares = jnp.broadcast_arrays(counts, shares, log_shares)
    total = counts.sum(-1, keepdims=True)
    means, log_total = total * shares, jnp.log(jnp.where(total > 0, total, 1))
    # The excesses sum to zero, and that of the largest count is the one that rounding spoils.
    largest = jnp.arange(counts.shape[-1]) == counts.argmax(-1, keepdims=True)
    others = jnp.where(largest, 0, counts - means)
    excess = jnp.where(largest, -others.sum(-1, keepdims=True), others)
    each = log_poisson(counts, means, log_total + log_shares, excess)
    return each.sum(-1) - log_poisson(total, total, log_total, jnp.zeros_like(total))[..., 0]


def pair(a: Array, b: Array) -> Array:
    """Two arrays along a new last axis."""
    return jnp.stack(jnp.broadcast_arrays(a, b), -1)
