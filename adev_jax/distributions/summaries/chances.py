"""The outcomes of one trial, with `0 log 0 = 0`. An impossible outcome adds no slope either."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from adev_jax.distributions.categorical import Categorical
from adev_jax.distributions.counts import Geometric
from adev_jax.distributions.precision import log_softmax, pair, smooth
from adev_jax.distributions.trials import Bernoulli, Trials


class Chances(NamedTuple):
    """Each outcome of a trial, along a last axis."""

    masses: Array
    logs: Array
    """Zero where the outcome is impossible."""
    possible: Array
    """A mass may underflow, though its outcome is possible."""


@smooth
def chances(d: Categorical | Geometric | Trials) -> Chances:
    """Those of one trial of `d`. A success comes before a failure."""
    if isinstance(d, Geometric):
        d = Bernoulli(d.probs) if d.logits is None else Bernoulli(logits=d.logits)
    masses = d.masses() if isinstance(d, Categorical) else pair(d.mass(True), d.mass(False))
    if d.logits is not None:
        both = lambda logits: jax.nn.log_sigmoid(pair(logits, -logits))
        logs = (log_softmax if isinstance(d, Categorical) else both)(d.logits)
        return Chances(masses, jnp.where(logs == -jnp.inf, 0, logs), logs != -jnp.inf)
    logs = jnp.log(jnp.where(masses == 0, 1, masses))
    if isinstance(d, Trials):  # `1 - p` has lost the digits of a small `p`.
        logs = pair(logs[..., 0], jnp.log1p(jnp.where(masses[..., 1] == 0, 0, -masses[..., 0])))
    return Chances(masses, logs, masses != 0)


def trial_entropy(d: Any) -> Array:
    """The entropy of one trial."""
    masses, logs, _ = chances(d)
    return -(masses * logs).sum(-1)


@smooth
def trial_divergence(q: Any, p: Any, trials: Any = 1) -> Array:
    """The divergence of one trial, times a number of them."""
    a, b = chances(q), chances(p)
    each = jnp.where(a.possible, a.masses * (a.logs - b.logs), 0).sum(-1)
    return jnp.where((a.possible & ~b.possible).any(-1) & (trials > 0), jnp.inf, trials * each)
