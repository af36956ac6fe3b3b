"""Gives each particle of a bound the bound without it as its baseline.

This is VIMCO: Mnih and Rezende (2016), "Variational inference for Monte Carlo objectives". With
`r_k` the likelihood ratio of the draws of particle `k`, and `b_k` its baseline, the bound loses

    sum_k b_k (r_k - 1) r_1 ... r_{k - 1}

Each summand has a mean of zero, as only `r_k` reads particle `k`. The ratios before it do nothing
to a gradient. They make the sum telescope, so that an offset cancels from higher derivatives too.
"""

import math
from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.analysis.credit.bounds import Bound
from adev_jax.analysis.credit.ties import AFTER, BEFORE
from adev_jax.core.compat import rebind
from adev_jax.core.graph import Var, steps_around
from adev_jax.core.rule import Setting
from adev_jax.core.tangents import likelihood_ratio
from adev_jax.engine.crediting.credit import Term
from adev_jax.engine.crediting.peers import SAMPLES, peers
from adev_jax.engine.crediting.spread import SUM, Monoid, lagged
from adev_jax.engine.crediting.weights import Totals, scaled
from adev_jax.engine.running.ledger import Ledger, Slot, entry

_LOG_SUM = Monoid(-math.inf, jax.nn.logsumexp, lax.cumlogsumexp)
_MANY_PEERS = 16
"""From this many samples on, they also correct the baselines. With fewer that adds more noise."""


def scored(term: Term, bound: Bound, value: Array, ledger: Ledger, setting: Setting) -> Array:
    """The weighted `value` of a bound, with the scores and the baselines of its particles."""
    weight = Totals.of(ledger, "weight", term.reach)(term.reach, term.shape)
    out = value
    for scores, own, guesses in _particles(term, bound, ledger):
        guesses = scaled(guesses, weight)
        if setting.independent_groups >= _MANY_PEERS:
            guesses += peers(value - guesses, SAMPLES, setting.independent_groups)
        steps = (likelihood_ratio(own) - 1) * likelihood_ratio(lagged(own, 0, BEFORE, SUM))
        out = scaled(out, likelihood_ratio(scores)) - (guesses * steps).sum(0).astype(out.dtype)
    return out


def _particles(term: Term, bound: Bound, ledger: Ledger) -> Iterator[tuple[Array, Array, Array]]:
    """For each kind of particle: the score of all, and the score and the baseline of each."""
    assert isinstance(term.slot.place, Var)
    steps = steps_around(term.slot.place)
    log_weights = _log_weights(bound, steps, ledger)
    summed, shape = [len(steps) + axis for axis in bound.form.axes], log_weights.shape
    for axes, reach in bound.particles.items():
        totals = Totals.of(ledger, "score", reach)
        whole, own = totals(term.reach, term.shape), totals(reach, shape)
        assert whole is not None and own is not None
        within = tuple(axis for axis in summed if axis not in axes)
        pooled = jax.nn.logsumexp(log_weights, within, keepdims=True) if within else log_weights
        own = jnp.broadcast_to(own, pooled.shape)
        rows = (jnp.moveaxis(x, axes, range(len(axes))) for x in (own, pooled))
        count = math.prod(shape[axis] for axis in axes)
        own, pooled = (x.reshape(count, *term.shape) for x in rows)
        yield whole, own, without_each(pooled)


def without_each(log_weights: Array) -> Array:
    """For each row, the `logsumexp` of all with the mean of the others in its place, or else zero.

    Taking a row back out of a total would leave its rounding error there. So the rows before it and
    the rows after it are summed, and its result does not read it at all.
    """
    mean = lagged(log_weights, 0, BEFORE | AFTER, SUM) / (len(log_weights) - 1)
    bound = jnp.logaddexp(lagged(log_weights, 0, BEFORE | AFTER, _LOG_SUM), mean)
    # The others may all be dead, or masked by a number such as -1e9, whose rounding is many nats.
    return jnp.where(jnp.abs(bound) * jnp.finfo(bound.dtype).eps < 10, bound, 0)


def _log_weights(bound: Bound, steps: tuple[int, ...], ledger: Ledger) -> Array:
    """The log of each summand, stacked over the steps, without a tangent."""

    def at_a_step(*values: Array) -> Array:
        env, form = dict(zip(bound.inputs, values, strict=True)), bound.form
        for node in bound.hidden:
            env.update(zip(node.outs, rebind(node.eqn, [env[x] for x in node.ins]), strict=True))
        dtype = jnp.promote_types(form.log_weights.dtype, jnp.float32)
        logs = (jnp.log(jnp.abs(env[x]).astype(dtype)) for x in form.factors)
        return sum(logs, env[form.log_weights].astype(dtype) + math.log(form.scale))

    stacked = at_a_step
    for depth in reversed(range(len(steps))):
        axes = [0 if len(steps_around(x)) > depth else None for x in bound.inputs]
        stacked = jax.vmap(stacked, axes, axis_size=steps[depth])
    return stacked(*(lax.stop_gradient(entry(ledger, Slot(x))) for x in bound.inputs))
