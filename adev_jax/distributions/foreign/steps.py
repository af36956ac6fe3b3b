"""Takes NumPyro's transforms and Distrax's bijectors apart."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array

from adev_jax.distributions.foreign.recognise import comes_from, is_a, name_in_library

# Distrax declares no ranges, so all but these bijectors are taken to have edges.
_ONTO = {"Linear", "RationalQuadraticSpline", "ScalarAffine", "Shift", "UnconstrainedAffine"}
_MONOTONE = {
    "AffineTransform", "ExpTransform", "IdentityTransform", "PowerTransform", "SigmoidTransform",
    "SoftplusTransform", "GumbelCDF", "ScalarAffine", "Shift", "Sigmoid", "Tanh",
}  # fmt: skip


class Step(NamedTuple):
    """One map of a chain."""

    of: Any
    """The transform or the bijector."""
    forward: Callable[[Array], Array]
    onto: bool
    """Whether it reaches all real arrays."""

    @property
    def monotone(self) -> bool:
        """Whether it is known to rise or to fall in each entry, apart from the others."""
        return name_in_library(type(self.of)) in _MONOTONE


def steps_of(transform: Any) -> list[Step]:
    """The maps that make up a transform, in order."""
    if isinstance(transform, list):
        return [step for part in transform for step in steps_of(part)]
    if comes_from("numpyro", transform):
        if is_a(transform, "ComposeTransform"):
            return steps_of(list(transform.parts))
        return [Step(transform, transform, is_real(transform.codomain))]
    if is_a(transform, "Chain"):
        return steps_of(list(transform.bijectors)[::-1])
    if is_a(transform, "Block"):
        return steps_of(transform.bijector)
    return [Step(transform, transform.forward, is_a(transform, *_ONTO))]


def through(steps: list[Step]) -> Callable[[Array], Array]:
    """The composition of some steps."""

    def forward(x: Array) -> Array:
        for step in steps:
            x = step.forward(x)
        return x

    return forward


def transformed(base: Any, steps: list[Step]) -> Any:
    """The distribution, in the library of `base`, of a draw after some steps."""
    if comes_from("numpyro", base):
        library = sys.modules["numpyro.distributions"]
        return library.TransformedDistribution(base, [step.of for step in steps])
    library, rank = sys.modules["distrax"], len(base.event_shape)
    blocks = [library.Block(step.of, rank - step.of.event_ndims_in) for step in steps]
    return library.Transformed(base, library.Chain(blocks[::-1]))


def entrywise(constraint: Any) -> Any:
    """A constraint of NumPyro, without the grouping of its entries."""
    inner = getattr(constraint, "base_constraint", None)
    return constraint if inner is None else entrywise(inner)


def is_real(constraint: Any) -> bool:
    """Whether a constraint of NumPyro allows every array."""
    return is_a(entrywise(constraint), "_Real")
