"""Finds the discrete draws that a program makes by a decision on noise of their own.

They are far better as the distributions that they are than as thresholds.
"""

import jax.numpy as jnp
from jax import Array, lax

from adev_jax.analysis.keys.samplers import Sampler
from adev_jax.analysis.recasting.laws import Sample, bernoulli, categorical
from adev_jax.analysis.recasting.readers import Readers
from adev_jax.analysis.recasting.recast import Recast
from adev_jax.core.graph import Op, Var
from adev_jax.core.tangents import incidental

_RISING = {"lt": True, "le": True, "gt": False, "ge": False}


def decision(readers: Readers, sampler: Sampler, noise: Var) -> Recast | None:
    """The draw that stands for a piece of a sampler's noise and the decision on it."""
    if not sampler.is_standard or (step := readers.step(noise)) is None:
        return None
    if sampler.family == "uniform" and step.name in _RISING:
        return _flip(step, noise, sampler)
    if sampler.family == "gumbel" and step.name == "add":
        return _pick(step, readers.sole(step.outs[0]), noise, sampler)
    return None


def other_input(step: Op, var: Var) -> Var:
    """The input of a binary step that is not `var`."""
    return step.ins[step.ins[0] is var]


def _flip(test: Op, noise: Var, sampler: Sampler) -> Recast:
    below = _RISING[test.name] == (test.ins[0] is noise)

    def make(sample: Sample, level: Array) -> Array:
        if below:
            return bernoulli(sample, noise.shape, level)
        return ~bernoulli(sample, noise.shape, jnp.where(incidental(level != level), 1, level))

    return Recast(test.outs[0], [other_input(test, noise)], make, sampler.source)


def _pick(add: Op, last: object, noise: Var, sampler: Sampler) -> Recast | None:
    if not isinstance(last, Op) or last.name != "argmax":
        return None
    (axis,), out = last.params["axes"], last.outs[0]

    def make(sample: Sample, logits: Array) -> Array:
        logits = jnp.moveaxis(lax.broadcast_to_rank(logits, len(noise.shape)), axis, -1)
        every = jnp.broadcast_to(logits, (*logits.shape[:-1], noise.shape[axis]))
        return categorical(sample, out.shape, every)

    return Recast(out, [other_input(add, noise)], make, sampler.source)
