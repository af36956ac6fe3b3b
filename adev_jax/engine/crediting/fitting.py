"""Fits the baseline of a small program to the slopes of the other samples.

With `f` a term and `s` its score, the gradient `df + (f - b) ds` varies least at

    b = (E[f |ds|^2] + Cov(df, ds)) / E[|ds|^2]

The plain mean of `f` can be far from that where a score has few values: on the paper's coin it is
worse than no baseline. The slopes take a forward pass for each parameter, so this is for programs
that cost little more than their noise. The fit is kept near the plain mean, since the other samples
may have missed a rare event that sets the variance.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from adev_jax.analysis.catalogue import ELEMENTWISE, REARRANGING
from adev_jax.core.graph import Op, While
from adev_jax.engine.crediting.peers import SAMPLES, peers
from adev_jax.engine.plan import Plan

_MAX_SIZE, _MAX_PARAMETERS, _FEWEST_PEERS, _MOST_PEERS = 32, 2, 64, 1024
_PLAIN = (ELEMENTWISE | REARRANGING | {"iota", "reduce_sum"}) - {"nextafter", "zeta"}
_REACH = 4
"""How many standard deviations of a term its baseline may be from its mean."""


def is_small(plan: Plan) -> bool:
    """Whether a plan is worth a fitted baseline, and has enough samples to fit one."""
    block, setting, which = plan.block, plan.setting, plan.setting.parameters or ()
    if not plan.uses_peers or setting.independent_groups < _FEWEST_PEERS:
        return False
    few = 0 < sum(block.ins[i].size for i in which) <= _MAX_PARAMETERS and block.size <= _MAX_SIZE
    real = all(jnp.issubdtype(block.ins[i].dtype, jnp.floating) for i in which)
    # All must have a forward mode, even if the estimate is never differentiated.
    is_open = lambda x: x.name in _PLAIN if isinstance(x, Op) else not isinstance(x, While)
    elementwise = all(x.rule.elementwise for x in plan.sites.values())
    return few and real and elementwise and all(map(is_open, block.walk()))


def fitted(
    plan: Plan, inputs: Sequence[Any], run: Callable[[list[Any]], Any]
) -> list[Array | None]:
    """The baseline of each term. `run` gives each with its score, or None, from the inputs."""
    which, inputs = sorted(plan.setting.parameters or ()), lax.stop_gradient(list(inputs))
    flat, unravel = ravel_pytree([inputs[i] for i in which])

    def both(flat: Array) -> Any:
        given = dict(zip(which, unravel(flat), strict=True))
        pairs = run([given.get(i, x) for i, x in enumerate(inputs)])
        return pairs, pairs

    slopes, pairs = jax.jacfwd(both, has_aux=True)(flat)
    groups = plan.setting.independent_groups
    mean = lambda x: peers(x, SAMPLES, groups, among=min(groups // 2, _MOST_PEERS))
    return [x and _least_varying(mean, x[0], *dx) for x, dx in zip(pairs, slopes, strict=True)]


def _least_varying(mean: Callable[[Array], Array], f: Array, df: Array, ds: Array) -> Array:
    squares, plain = jnp.broadcast_to((ds**2).sum(-1), f.shape), mean(f)
    top = mean(f * squares + (df * ds).sum(-1)) - (mean(df) * mean(ds)).sum(-1)
    reach = _REACH * jnp.sqrt(jnp.maximum(mean(f**2) - plain**2, 0))
    best = jnp.clip(top / mean(squares), plain - reach, plain + reach)
    return jnp.where(jnp.isfinite(best), best, plain)
