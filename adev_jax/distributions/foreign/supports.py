"""The domains and supports of NumPyro and Distrax families that we lack."""

from collections.abc import Callable, Iterable
from copy import copy
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from adev_jax.core.closure import Closure
from adev_jax.distributions.foreign.constraints import is_spectral, satisfies
from adev_jax.distributions.foreign.recognise import (
    comes_from,
    draw_type_of,
    is_a,
    nested,
    parts_of,
)
from adev_jax.distributions.foreign.steps import entrywise, is_real, steps_of
from adev_jax.distributions.foreign.twins import twin_of

# Distrax declares no supports, so all but these families are taken to have edges.
_UNBOUNDED = {"Gumbel", "Laplace", "Logistic", "Normal"}


def domain_check(parts: Iterable[Any]) -> Closure:
    """Whether the parameters of some distributions are in their domains.

    It compares the parameters, so it must run inside the draw, and not in the program.
    """
    return Closure(lambda: jnp.array([jnp.all(ok) for x in parts for ok in _domain_of(x)]).all())


def _domain_of(d: Any) -> Iterable[Any]:
    if twin := twin_of(d):
        yield from twin.holds()
    elif comes_from("numpyro", d):
        for name, constraint in d.arg_constraints.items():
            if vars(d).get(name) is not None and not is_a(constraint, "_Dependent"):
                yield satisfies(constraint, vars(d)[name])
        if is_a(d, "HurdleProbs") and d.support.is_discrete:  # Or its zeros would have no density.
            yield d.support(0)
    elif is_a(d, *_UNBOUNDED):
        yield d.scale > 0


def edges_of(d: Any) -> list[Array]:
    """Arrays that depend on whatever the edges of the support do. Their values mean nothing.

    A foreign `log_prob` need not test for the support, so it cannot show that an edge moves.
    """
    parts = parts_of(d)
    edges = [edge for part in parts for edge in edges_of(part)]
    if is_a(d, "Transformed", "TransformedDistribution"):
        x = jnp.zeros(draw_type_of(parts[0]).shape) + sum(map(jnp.sum, edges))
        for step in steps_of(d.bijector if comes_from("distrax", d) else d.transforms):
            edges = [step.forward(x)] if edges or not step.onto else []
            x = edges[0] if edges else jnp.zeros_like(step.forward(x))
        return edges
    if is_a(d, "Delta"):
        return [d.v]
    if comes_from("numpyro", d):
        return edges if is_real(d.support) else [jnp.zeros(()), *jax.tree.leaves(d.support), *edges]
    if is_a(d, "Clipped", "Quantized"):
        return [jnp.zeros(()), *edges]
    if parts or is_a(d, *_UNBOUNDED):
        return edges
    return [d.low, d.high] if is_a(d, "Uniform") else [jnp.zeros(())]


def has_edges(d: Any) -> bool:
    """Whether the support may be less than all real arrays."""
    return bool(jax.eval_shape(lambda: edges_of(d)))


def peaks_of(d: Any) -> list[Array]:
    """The points at which the density has a kink, if it is of a family that is vouched for."""
    peaked = "AsymmetricLaplace", "AsymmetricLaplaceQuantile", "Laplace"
    return [jnp.asarray(part.loc) for part in nested(d) if is_a(part, *peaked)]


def staircase(x: Array) -> Array:
    """Jumps wherever `x` moves, whatever is known of its range."""
    return jnp.floor(1e9 * x)


def ends_of(d: Any) -> tuple[Any, Any]:
    """Ends between which every entry of a draw is declared to lie."""
    constraint = entrywise(d.support) if comes_from("numpyro", d) else None
    low = getattr(constraint, "lower_bound", None)
    high = getattr(constraint, "upper_bound", None)
    if is_a(constraint, "_Multinomial"):
        return 0, jnp.asarray(high)[..., None]
    return -jnp.inf if low is None else low, jnp.inf if high is None else high


def fills_its_ends(d: Any) -> bool:
    """Whether the support is all that lies between `ends_of(d)`."""
    if not has_edges(d):
        return True
    if not comes_from("numpyro", d) or d.event_shape:
        return False
    return hasattr(d.support, "lower_bound") or hasattr(d.support, "upper_bound")


def density_of(d: Any) -> Callable[[Array], Array]:
    """`log_prob`, with `-inf` outside the support that is declared."""
    if not comes_from("numpyro", d):
        return d.log_prob
    trusting = _trusting(d) if is_spectral(d.support) else d
    return lambda x: jnp.where(satisfies(d.support, x), trusting.log_prob(x), -jnp.inf)


def _trusting(d: Any) -> Any:
    """`d`, with a `log_prob` that makes no test of the support of its own."""
    d = copy(d)
    d._validate_args = False
    if is_a(d, "ExpandedDistribution", "Independent"):
        d.base_dist = _trusting(d.base_dist)
    return d


def cdf_of(d: Any) -> Callable[[Array], Array] | None:
    """The CDF of each element, if there is one."""
    if d.event_shape:
        return None
    try:
        fits = jax.eval_shape(d.cdf, draw_type_of(d)).shape == tuple(d.batch_shape)
    except (NotImplementedError, AttributeError):
        return None
    return d.cdf if fits else None
