"""A step with the arrays that it starts from, and the same for its tangents."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import jaxpr_as_fun, jaxprs_in_params
from jax.interpreters import ad

from adev_jax.core.arrays import is_inexact
from adev_jax.core.compat import open_jaxpr

Key = tuple[int, ...]
"""The position of an input of the step, then the number of each derivative taken of it."""
Values = dict[Key, Any]


def keyed(arrays: Iterable[Any], start: int = 0) -> Values:
    """Inputs of a step, by their positions."""
    return {(i,): x for i, x in enumerate(arrays, start)}


def pick(values: Values, keys: Iterable[Key]) -> Values:
    """Those of `keys` that are among the values."""
    return {key: values[key] for key in keys if key in values}


def moving(tangents: Values) -> Values:
    """The tangents that are not known to be zero."""
    zero = SymbolicZero, ad.Zero
    return {key: x for key, x in tangents.items() if not isinstance(x, zero) and is_inexact(x)}


@dataclass(frozen=True)
class Loop:
    """Repeats `carry = step(consts | carry)`."""

    step: Callable[[Values], Values]
    consts: Values
    carry: Values
    reverse_only: bool
    """Whether the step has a `custom_vjp`, which `jax.jvp` cannot cross."""

    @classmethod
    def of(cls, step: Any, inputs: Sequence[Any]) -> "Loop":
        """The loop of a closed jaxpr, whose last inputs are the carry."""
        split, keys = len(inputs) - len(step.out_avals), list(keyed(inputs))
        run = lambda values: keyed(jaxpr_as_fun(step)(*(values[k] for k in keys)), split)
        reverse_only = _has_custom_vjp(open_jaxpr(step)[0])
        return cls(run, keyed(inputs[:split]), keyed(inputs[split:], split), reverse_only)

    def moved_by(self, inputs: Collection[Key]) -> list[Key]:
        """The carries that have a tangent at some step, if these inputs start with one."""
        found = set(inputs)
        probe = jax.custom_jvp(lambda carry: carry)

        def record(primals: Any, tangents: Any) -> Any:
            found.update(moving(tangents[0]))
            return primals[0], tangents[0]

        def one_step(values: Values) -> None:
            point = pick(values, inputs)
            jax.jvp(lambda point: probe(self.step(values | point)), (point,), (point,))

        probe.defjvp(record, symbolic_zeros=True)
        jax.eval_shape(one_step, self.consts | self.carry)
        return sorted(found & set(self.carry)) if found == set(inputs) else self.moved_by(found)

    def lifted(self, direction: Values, number: int) -> "Loop":
        """The loop that also carries the tangents along a direction, as derivative `number`."""
        moved, consts = self.moved_by(direction), pick(direction, self.consts)
        tagged = lambda tangents: {(*key, number): x for key, x in tangents.items()}
        jvp, varied = _jvp_by_vjp if self.reverse_only else _jvp, [*consts, *moved]
        inner = self.step

        def step(values: Values) -> Values:
            def advance(point: Values) -> tuple[Values, Values]:
                new = inner(values | point)
                return pick(new, moved), new

            tangents = {key: values[*key, number] for key in varied}
            changes, new = jvp(advance, pick(values, varied), tangents)
            return new | tagged(changes)

        seeds = {key: direction.get(key, jnp.zeros_like(self.carry[key])) for key in moved}
        consts, carry = self.consts | tagged(consts), self.carry | tagged(seeds)
        return Loop(step, consts, carry, self.reverse_only)


def _jvp(fn: Callable[[Values], Any], point: Values, tangents: Values) -> tuple[Values, Values]:
    return jax.jvp(fn, (point,), (tangents,), has_aux=True)[1:]


def _jvp_by_vjp(
    fn: Callable[[Values], Any], point: Values, tangents: Values
) -> tuple[Values, Values]:
    out, pull_back, aux = jax.vjp(fn, point, has_aux=True)
    push_forward = jax.vjp(pull_back, jax.tree.map(jnp.zeros_like, out))[1]
    return push_forward((tangents,))[0], aux


def _has_custom_vjp(jaxpr: Any) -> bool:
    return any(
        eqn.primitive.name == "custom_vjp_call"
        or any(map(_has_custom_vjp, jaxprs_in_params(eqn.params)))
        for eqn in jaxpr.eqns
    )
