"""Makes the steps after plain noise a part of its distribution, so that a score can serve them.

`-log(uniform) / rate` becomes an Exponential, and `loc + scale * normal` a Normal. If that draw is
scored, its value does not move, and no decision that reads it can jump.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from adev_jax.analysis.constants import fill
from adev_jax.analysis.keys.samplers import Sampler
from adev_jax.analysis.recasting.laws import SHIFTED, Sample, gamma
from adev_jax.analysis.recasting.readers import Readers
from adev_jax.analysis.recasting.recast import Recast
from adev_jax.analysis.thresholds.survey import Survey
from adev_jax.core.arrays import Shape
from adev_jax.core.graph import Op, Var, parents, reachable
from adev_jax.core.tangents import incidental
from adev_jax.distributions.continuous import Exponential

_ROUNDING = 2e-7
_COPIES = "broadcast_in_dim", "convert_element_type", "reshape"
_Affine = tuple[Any, Any]
"""A gain and an offset."""
_STEPS: dict[tuple[str, int], Callable[..., _Affine]] = {
    ("neg", 0): lambda a, b: (-a, -b),
    ("div", 0): lambda a, b, x: (a / x, b / x),
    ("sub", 0): lambda a, b, x: (a, b - x),
    ("sub", 1): lambda a, b, x: (-a, x - b),
    **dict.fromkeys([("add", 0), ("add", 1)], lambda a, b, x: (a, b + x)),
    **dict.fromkeys([("mul", 0), ("mul", 1)], lambda a, b, x: (a * x, b * x)),
}
"""By the name of a primitive, and the position of the noise among its inputs."""


class _Step(NamedTuple):
    kind: tuple[str, int]
    others: list[Var]
    out: Var


class Absorber:
    """Finds these draws, no two of which end in one variable."""

    def __init__(self, survey: Survey, readers: Readers) -> None:
        self.survey, self.readers, self.taken = survey, readers, set[Var]()
        block, moves = survey.block, survey.tangents
        critics = (x for x in block.costs if x not in block.credited)
        self._trained = set(reachable(critics, lambda x: [y for y in parents(x) if moves[y]]))
        """What a cost without credit has a gradient through, which a score would not carry."""

    def __call__(self, sampler: Sampler, noise: Var) -> Recast | None:
        """The draw for a piece of noise and the steps after it, up to the last that moves."""
        family, sign, shape = sampler.family, 1.0, []
        if family == "uniform" and sampler.is_standard and (log := self._logarithm(noise)):
            family, (noise, sign) = "exponential", log
        elif family == "gamma" and (sampler.parameters[0].var.size == 1 or noise is sampler.out):
            shape = sampler.parameters
        elif family not in (*SHIFTED, "exponential"):
            return None
        steps = self._steps(noise, shifts=family in SHIFTED)
        while steps and not self._moves(steps[-1]):
            steps.pop()
        if not steps or steps[-1].out in self._trained:
            return None
        self.taken.update(step.out for step in steps)
        out, others = steps[-1].out, [x for step in steps for x in step.others]

        def make(sample: Sample, *values: Any) -> Array:
            fold, given = partial(_folded, steps, sign), values[: len(others)]
            if family in SHIFTED:
                return _shifted(sample, family, out.shape, *fold(given))
            draw: Any = lambda rate: sample(Exponential(rate).broadcast(out.shape))
            if shape:
                a = shape[0].of(values[-1]) if shape[0].var.size > 1 else values[-1].reshape(())
                draw = partial(gamma, sample, out.shape, a)
            return _scaled(draw, lambda xs: fold(xs)[0], given)

        return Recast(out, [*others, *(x.var for x in shape)], make, sampler.source, discrete=False)

    def _steps(self, var: Var, shifts: bool) -> list[_Step]:
        steps: list[_Step] = []
        while (step := self._next(var)) and step.out not in self.taken:
            name, others = step.kind[0], step.others
            if name in ("add", "sub") and not shifts:
                break
            if name == "mul" and self._may_change_sign(others[0]):
                break  # A score has a pole where the scale crosses zero.
            if name == "mul" and _is_a_mask(others[0]) and any(map(self._moves, steps)):
                break  # It has no density where the scale is zero.
            steps.append(step)
            var = step.out
            pieces = list(self.readers.pieces(var))
            if len(pieces) == 1 and not any(x.shape for y in steps for x in y.others):
                var = pieces[0]
        return steps

    def _moves(self, step: _Step) -> bool:
        return any(self.survey.tangents[x] for x in step.others)

    def _may_change_sign(self, var: Var) -> bool:
        factors = self.survey.factors
        return factors.may_cross(var) and factors.intervals.of(var)[0] < 0

    def _next(self, var: Var) -> _Step | None:
        if (node := self.readers.step(var)) is None:
            return None
        kind, others = (node.name, node.ins.index(var)), [x for x in node.ins if x is not var]
        return _Step(kind, others, node.outs[0]) if kind in _STEPS else None

    def _logarithm(self, var: Var) -> tuple[Var, float] | None:
        """Where a uniform has become a standard exponential or its negative, and which."""
        a, b, sign = 1.0, 0.0, -1.0
        while node := self.readers.step(var):
            if node.name in ("log", "log1p"):
                ends = sorted(x + (node.name == "log1p") for x in (b, a + b))
                fits = math.dist(ends, (0, 1)) < _ROUNDING and (node.name == "log" or sign < 0)
                return (node.outs[0], sign) if fits else None
            constants = [fill(x) for x in node.ins if x is not var]
            kind = node.name, node.ins.index(var)
            if kind == ("div", 1) and constants == [1] and sign < 0:
                sign = 1.0
            elif kind in _STEPS and None not in constants and 0 not in constants and sign < 0:
                a, b = _STEPS[kind](a, b, *constants)
            elif (
                node.name != "max" or not 0 <= (constants[0] or 1) < _ROUNDING or min(b, a + b) < 0
            ):
                return None
            var = node.outs[0]
        return None


def _is_a_mask(var: Var) -> bool:
    while isinstance(node := var.node, Op) and node.name in _COPIES:
        var = node.ins[0]
    return var.dtype == bool


def _folded(steps: Sequence[_Step], gain: Any, values: Sequence[Any]) -> _Affine:
    rest, offset = iter(values), 0.0
    for step in steps:
        gain, offset = _STEPS[step.kind](
            gain, offset, *(jnp.asarray(next(rest)) for _ in step.others)
        )
    return gain, offset


def _shifted(sample: Sample, family: str, shape: Shape, gain: Array, offset: Array) -> Array:
    sign = incidental(jnp.where(gain < 0, -1, 1))
    if family == "gumbel":
        return sign * sample(SHIFTED[family](sign * offset, sign * gain).broadcast(shape))
    return sample(SHIFTED[family](offset, sign * gain).broadcast(shape))


def _scaled(
    draw: Callable[[Array], Array], gain_of: Callable[..., Array], given: Sequence[Any]
) -> Array:
    """A rate of zero is a wait without end, as it was."""
    gain = incidental(gain_of(given))
    valid = jnp.isfinite(gain) & (gain != 0)
    sign = jnp.where(valid & (gain < 0), -1, 1)
    rate = sign / jnp.where(valid, gain_of([jnp.where(valid, x, 1) for x in given]), 1)
    return draw(rate) * jnp.where(valid, sign, gain)
