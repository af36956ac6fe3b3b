"""The primitive that evaluates a `Form`. Its rules only rearrange slots and axes."""

import operator
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive, unmapped_aval
from jax.interpreters import ad, batching, mlir

from adev_jax.engine.looping.form import Form
from adev_jax.engine.looping.loop import Values, keyed, moving

derivative_p = Primitive("adev_loop_derivative")
derivative_p.multiple_results = True
derivative_p.def_impl(lambda *operands, form: form(*operands))
derivative_p.def_effectful_abstract_eval(lambda *_, form: (form.types, form.step.effects))
mlir.register_lowering(derivative_p, mlir.lower_fun(derivative_p.impl))


def derivative(
    step: Any, steps: Array, inputs: Sequence[Any], slots: Sequence[Values], hole: int
) -> Values:
    """The arrays in the hole of a `Form`. In their place, `slots` has their types."""
    form = Form(step, tuple(map(tuple, slots)), hole, tuple(slots[hole].values()))
    given = (x for i, slot in enumerate(slots) if i != hole for x in slot.values())
    return dict(zip(slots[hole], derivative_p.bind(steps, *inputs, *given, form=form), strict=True))


def _jvp(primals: Any, tangents: Any, *, form: Form) -> Any:
    steps, inputs, slots = form.unpack(primals)
    _, direction, changes = form.unpack(tangents)
    terms = [
        [*slots[:i], change, *slots[i + 1 :]]
        for i in range(len(slots))
        if i != form.hole and (change := moving(changes[i]))
    ]
    if change := moving(keyed(direction)):
        terms.append([*slots, change])
    parts = [derivative(form.step, steps, inputs, term, form.hole).values() for term in terms]
    slopes = [reduce(operator.add, xs) for xs in zip(*parts, strict=True)]
    return derivative_p.bind(*primals, form=form), slopes or list(map(ad.Zero, form.types))


def _transpose(cotangents: Any, *operands: Any, form: Form) -> list[Any]:
    steps, inputs, slots = form.unpack(operands)
    slots[form.hole] = moving(dict(zip(slots[form.hole], cotangents, strict=True)))
    if not slots[form.hole]:
        return [None] * len(operands)
    [hole] = (i for i, slot in enumerate(slots) if any(map(ad.is_undefined_primal, slot.values())))
    slots[hole] = {key: x.aval for key, x in slots[hole].items() if ad.is_undefined_primal(x)}
    found = iter(derivative(form.step, steps, inputs, slots, hole).values())
    return [next(found) if ad.is_undefined_primal(x) else None for x in operands]


def _batch(axis: Any, operands: Any, dims: Any, *, form: Form) -> Any:
    if all(dim is None for dim in dims):
        return derivative_p.bind(*operands, form=form), [None] * len(form.types)
    pairs = zip(operands, dims, strict=True)
    operands = [jnp.expand_dims(x, 0) if d is None else jnp.moveaxis(x, d, 0) for x, d in pairs]
    types = tuple(unmapped_aval(axis.size, 0, x, axis.explicit_mesh_axis) for x in form.types)
    return derivative_p.bind(*operands, form=replace(form, types=types)), [0] * len(types)


ad.primitive_jvps[derivative_p] = _jvp
ad.primitive_transposes[derivative_p] = _transpose
batching.fancy_primitive_batchers[derivative_p] = _batch
