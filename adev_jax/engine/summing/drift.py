"""Finds the shared arrays whose cotangent XLA would add up one term after another.

Where a shared array meets one of a run's own, reverse mode sums over the runs. After an elementwise
operation that is a reduction, which XLA makes as a tree. After a gather it is a scatter-add, and
after a thin matrix product a plain loop: `n` like terms then drift by about `n / 10**8`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from jax.extend.core import JaxprEqn, Literal

from adev_jax.core.arrays import Shape, is_inexact
from adev_jax.core.compat import open_jaxpr, scan_arity
from adev_jax.engine.summing.scaling import is_half
from adev_jax.engine.summing.shared import Split, bodies

_HALF, _PASSING, _HALF_PRODUCT = 2**13, 2**8, 2**5
"""What a term in half precision counts for. The last two are summed in float32."""
_THIN, _PANEL = 16, 2**10
"""A product with a matrix that is not thin is summed in panels, each of which is one term."""
_PRODUCTS = {"dot_general", "ragged_dot_general", "conv_general_dilated"}
_OPAQUE = {"while", "custom_vjp_call", "custom_linear_solve", "triangular_solve"}
_CALLS = {"jit", "closed_call", "remat2", "custom_jvp_call", "cond", "scan"}

Origin = frozenset[int] | None
"""The shared arrays that a value is computed from, or None if it differs between runs."""


@dataclass
class Use:
    """What one run does with one shared array."""

    terms: int = 0
    """How many terms it adds in sequence to an element of the cotangent, at most."""
    work: int = 0
    """How many elements it computes from the array directly."""
    reads: int = 0
    """How many operations read it."""
    half: bool = False
    """Whether it reads the array in half precision."""


class Drift:
    """The use of each shared array of a function, and whether it computes in half precision."""

    def __init__(self, split: Split) -> None:
        self.uses = [Use() for _ in split.shared]
        self.half = any(is_half(var.aval) for var in split.jaxpr.outvars)
        env: dict[Any, Origin] = {var: frozenset([i]) for var, i in split.positions.items()}
        env.update(dict.fromkeys(split.jaxpr.invars))
        self._follow(split.eqns, env, 1)
        self._pass(split.jaxpr.outvars, _read(env, split.jaxpr.outvars))

    def _follow(self, eqns: Sequence[JaxprEqn], env: dict[Any, Origin], steps: int) -> None:
        for eqn in eqns:
            ins = _read(env, eqn.invars)
            self.half |= any(is_half(var.aval) for var in eqn.outvars)
            if eqn.primitive.name in _CALLS:
                outs = self._call(eqn, ins, steps)
            else:
                outs = [_joined(ins)] * len(eqn.outvars)
                if None in ins and any(is_inexact(var.aval) for var in eqn.outvars):
                    self._meet(eqn, ins, steps)
                    if eqn.primitive.name == "while":
                        self._one_step(eqn, ins)
                elif None not in ins:
                    self._pass(eqn.invars, ins)
            env.update(zip(eqn.outvars, outs, strict=True))

    def _call(self, eqn: JaxprEqn, ins: list[Origin], steps: int) -> list[Origin]:
        name = eqn.primitive.name
        if name == "cond":
            branches = [self._body(body, ins[1:], steps) for body in bodies(eqn)]
            outs = [_joined([ins[0], *each]) for each in zip(*branches, strict=True)]
            if ins[0] is None:  # Under `vmap`, each run gets its own copy of every operand.
                self._meet(eqn, ins, steps)
            return outs
        [body] = bodies(eqn)
        if name != "scan":
            return self._body(body, ins, steps)
        start, count = scan_arity(eqn)
        init, carries = ins, slice(start, start + count)
        while True:
            outs = self._body(body, ins, steps * eqn.params["length"])
            carry = [_joined(pair) for pair in zip(ins[carries], outs, strict=False)]
            if carry == ins[carries]:
                break
            ins = [*ins[:start], *carry, *ins[carries.stop :]]
        copied = [x if y is None else None for x, y in zip(init, ins, strict=True)]
        self._meet(eqn, copied, steps)
        return carry + outs[count:]

    def _one_step(self, loop: JaxprEqn, ins: list[Origin]) -> None:
        """Reverse mode sums each step of a `while_loop` over the runs by itself."""
        consts = ins[loop.params["cond_nconsts"] :][: loop.params["body_nconsts"]]
        self._body(open_jaxpr(loop.params["body_jaxpr"])[0], consts + [None] * len(loop.outvars), 1)

    def _body(self, body: Any, ins: list[Origin], steps: int) -> list[Origin]:
        env = dict(zip(body.invars, ins, strict=True))
        self._follow(body.eqns, env, steps)
        return _read(env, body.outvars)

    def _pass(self, variables: Sequence[Any], origins: list[Origin]) -> None:
        """A sum that is made in float32 may still overflow on its way back through float16."""
        for var, origin in zip(variables, origins, strict=True):
            for i in origin if origin and var.aval.dtype == "float16" else ():
                self.half = self.uses[i].half = True
                self.uses[i].terms = max(self.uses[i].terms, _PASSING)

    def _meet(self, eqn: JaxprEqn, ins: list[Origin], steps: int) -> None:
        work = steps * sum(map(_size, eqn.outvars))
        for position, (var, origin) in enumerate(zip(eqn.invars, ins, strict=True)):
            if not origin or not is_inexact(var.aval):
                continue
            terms, half = _terms(eqn, position, steps), is_half(var.aval)
            if half:
                terms = max(terms, _HALF_PRODUCT if eqn.primitive.name in _PRODUCTS else _HALF)
            for use in (self.uses[i] for i in origin):
                use.terms, use.work = max(use.terms, terms), max(use.work, work)
                use.reads, use.half = use.reads + 1, use.half or half


def _terms(eqn: JaxprEqn, position: int, steps: int) -> int:
    name, shape = eqn.primitive.name, _shape(eqn.invars[position])
    # XLA lets the steps of a loop scatter into one array.
    if name == "gather":
        return steps * math.prod(_shape(eqn.invars[1])[:-1])
    if name == "dynamic_slice":
        return steps
    if name == "dot_general":
        summed, paired = (axes[position] for axes in eqn.params["dimension_numbers"])
        depth, lanes = (math.prod(shape[i] for i in axes) for axes in (summed, paired))
        width = math.prod(shape) // max(depth * lanes, 1)
        rows = _size(eqn.outvars[0]) // max(width * lanes, 1)
        return rows if min(depth, width) < _THIN else -(-rows // _PANEL)
    if name in _PRODUCTS or name in _OPAQUE:
        size = max(map(_size, eqn.outvars))
        return size if math.prod(shape) < _THIN**2 else -(-size // _PANEL)
    return 0


def _shape(var: Any) -> Shape:
    return var.aval.shape


def _size(var: Any) -> int:
    return math.prod(_shape(var))


def _read(env: dict[Any, Origin], atoms: Sequence[Any]) -> list[Origin]:
    return [frozenset() if isinstance(x, Literal) else env.get(x, frozenset()) for x in atoms]


def _joined(origins: Sequence[Origin]) -> Origin:
    shared = [x for x in origins if x is not None]
    return frozenset().union(*shared) if len(shared) == len(origins) else None
