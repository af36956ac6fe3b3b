"""The domains and supports of NumPyro and Distrax families that we lack."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from adev_jax.distributions.foreign.recognise import (
    comes_from,
    draw_type_of,
    is_a,
    library_of,
    nested,
    parts_of,
)
from adev_jax.distributions.foreign.twins import twin_of

# Distrax declares no supports, so all but these families and bijectors are taken to have edges.
_UNBOUNDED = {"Gumbel", "Laplace", "Logistic", "Normal"}
_ONTO = {"Linear", "RationalQuadraticSpline", "ScalarAffine", "Shift", "UnconstrainedAffine"}


def is_vouched_for(d: Any) -> bool:
    """NumPyro declares its supports and its pathwise samplers, whose code branches for accuracy."""
    steps = [step for step, _ in _steps(getattr(d, "transforms", []))]
    return not is_a(d, "Delta") and all(library_of(type(x)) == "numpyro" for x in (d, *steps))


def domain_of(d: Any) -> Iterator[Any]:
    """Whether each parameter, at any depth, is in its domain."""
    for part in nested(d):
        if twin := twin_of(part):
            yield from twin.holds()
        elif comes_from("numpyro", part):
            for name, constraint in part.arg_constraints.items():
                if vars(part).get(name) is not None and not is_a(constraint, "_Dependent"):
                    yield constraint(vars(part)[name])
        elif is_a(part, *_UNBOUNDED):
            yield part.scale > 0


def edges_of(d: Any) -> list[Array]:
    """Arrays that depend on whatever the edges of the support do. Their values mean nothing.

    A foreign `log_prob` need not test for the support, so it cannot show that an edge moves.
    """
    parts = parts_of(d)
    edges = [edge for part in parts for edge in edges_of(part)]
    if is_a(d, "Transformed", "TransformedDistribution"):
        x = jnp.zeros(draw_type_of(parts[0]).shape) + sum(map(jnp.sum, edges))
        for step, onto in _steps(d.bijector if comes_from("distrax", d) else d.transforms):
            edges = [step(x)] if edges or not onto else []
            x = edges[0] if edges else jnp.zeros_like(step(x))
        return edges
    if comes_from("numpyro", d):
        return (
            edges if _is_real(d.support) else [jnp.zeros(()), *jax.tree.leaves(d.support), *edges]
        )
    if parts or is_a(d, *_UNBOUNDED):
        return edges
    return [d.low, d.high] if is_a(d, "Uniform") else [jnp.zeros(())]


def _steps(transform: Any) -> list[tuple[Callable[[Array], Array], bool]]:
    """The maps that make up a transform, in order, and whether each reaches all real arrays."""
    if isinstance(transform, list):
        return [step for part in transform for step in _steps(part)]
    if comes_from("numpyro", transform):
        if is_a(transform, "ComposeTransform"):
            return _steps(list(transform.parts))
        return [(transform, _is_real(transform.codomain))]
    if is_a(transform, "Chain"):
        return _steps(list(transform.bijectors)[::-1])
    if is_a(transform, "Block"):
        return _steps(transform.bijector)
    return [(transform.forward, is_a(transform, *_ONTO))]


def _is_real(constraint: Any) -> bool:
    inner = getattr(constraint, "base_constraint", None)
    return is_a(constraint, "_Real") if inner is None else _is_real(inner)
