"""The summaries of a truncated normal, by a quadrature that is exact to rounding.

Their closed forms lose every digit in a far tail and on a narrow interval.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from adev_jax.core.tangents import incidental
from adev_jax.distributions.precision import smooth
from adev_jax.distributions.truncated import TruncatedNormal

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
_DEPTH = 40
"""The log density falls by this much over the range of the integrals."""


class Summary(NamedTuple):
    mean: Array
    variance: Array
    entropy: Array


@smooth
def summary(d: TruncatedNormal) -> Summary:
    """The integrals are over the distance from the mode, on which they do not depend."""
    mode = incidental(d.mode())
    slope = (mode - d.loc) / d.scale
    steep = jnp.abs(incidental(slope))
    reach = 2 * _DEPTH * incidental(d.scale) / (jnp.hypot(steep, math.sqrt(2 * _DEPTH)) + steep)
    low, high = d.low - mode, d.high - mode
    low, high = jnp.where(low > -reach, low, -reach), jnp.where(high < reach, high, reach)
    t = low[..., None] + (high - low)[..., None] * ((_NODES + 1) / 2).astype(low.dtype)
    z = t / d.scale[..., None]
    logs = -z * (z / 2 + slope[..., None])
    weights = (_WEIGHTS / 2).astype(low.dtype) * jnp.exp(logs)
    mean_of = lambda x: (weights * x).sum(-1) / weights.sum(-1)
    offset, log_mass = mean_of(t), jnp.log((high - low) * weights.sum(-1))
    return Summary(mode + offset, mean_of((t - offset[..., None]) ** 2), log_mass - mean_of(logs))
