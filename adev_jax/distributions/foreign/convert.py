"""Makes a NumPyro or Distrax distribution one of ours."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from adev_jax.core.closure import Closure
from adev_jax.core.source import here
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.custom import Traced
from adev_jax.distributions.foreign.recognise import (
    comes_from,
    draw_type_of,
    is_a,
    nested,
    sample_of,
)
from adev_jax.distributions.foreign.supports import domain_of, edges_of, is_vouched_for
from adev_jax.distributions.foreign.twins import twin_of
from adev_jax.errors import ParameterError, UnsupportedError

_UNFIT = (
    "IntervalCensoredDistribution", "Joint", "LeftCensoredDistribution", "MaskedDistribution",
    "RightCensoredDistribution",
)  # fmt: skip


def as_distribution(d: Any) -> Distribution:
    """`d` as one of our distributions, with every array that it reads as a leaf."""
    if isinstance(d, Distribution):
        return d.closed()
    if not (comes_from("numpyro", d) or comes_from("distrax", d)):
        raise ParameterError(
            here(
                f"Expected a distribution, such as `Normal(0.0, 1.0)`, and got {type(d).__name__}. "
                "NumPyro and Distrax distributions work too, and `CustomDistribution` wraps others."
            )
        )
    return twin_of(d) or _Foreign(d)


def draw_dtype(d: Any) -> Any:
    """The dtype that the library of `d` gives its draws, if that is another's library."""
    return None if isinstance(d, Distribution) else draw_type_of(d).dtype


class _Foreign(Traced):
    """A family that we lack, through its own library's sampler, density and CDF."""

    static = (*Traced.static, "vouched")  # type: ignore[assignment]

    def __init__(self, d: Any) -> None:
        for part in nested(d):
            if is_a(part, *_UNFIT):
                reason = (
                    f"The `log_prob` of {type(part).__name__} is not that of one array of draws"
                )
                raise UnsupportedError(here(f"{reason}. Draw from each distribution inside it."))
        numpyro = comes_from("numpyro", d)
        on_support = lambda x: jnp.where(d.support(x), d.log_prob(x), -jnp.inf)
        super().__init__(
            type(d).__name__,
            lambda key: sample_of(d, key),
            on_support if numpyro else d.log_prob,
            d.cdf if _has_cdf(d) else None,
            batch_shape=tuple(d.batch_shape),
            pathwise=d.has_rsample if numpyro else True,
            values=_finite_values(d),
        )
        self.vouched = all(map(is_vouched_for, nested(d)))
        # These compare the parameters, so they must run inside the draw, and not in the program.
        self.in_domain = Closure(lambda: jnp.array([jnp.all(ok) for ok in domain_of(d)]).all())
        # A fine staircase jumps wherever an edge moves, whatever is known of the edge's range.
        self.edges = Closure(lambda: [jnp.floor(1e9 * edge) for edge in edges_of(d)])

    @property
    def conditions(self) -> tuple[str, ...]:  # type: ignore[override]
        return (f"A parameter of {self.name} is outside its domain.",)

    def holds(self) -> list[Array]:
        return [self.in_domain()]

    def density_parts(self, x: Any) -> Any:
        return self.edges(), () if self.vouched else self.density(x)

    def path_parts(self, noise: Array) -> Any:
        return () if self.vouched else self.sampler(noise)


def _has_cdf(d: Any) -> bool:
    if d.event_shape or any(is_a(part, "Quantized") for part in nested(d)):
        return False
    try:
        return jax.eval_shape(d.cdf, draw_type_of(d)).shape == tuple(d.batch_shape)
    except (NotImplementedError, AttributeError):
        return False


def _finite_values(d: Any) -> Array | None:
    if comes_from("distrax", d) and is_a(d, "Categorical"):
        return jnp.eye(d.num_categories) if d.event_shape else jnp.arange(d.num_categories)
    if not getattr(d, "has_enumerate_support", False) or d.event_shape:
        return None
    try:
        return d.enumerate_support(expand=False).reshape(-1)
    except (NotImplementedError, jax.errors.JAXTypeError):
        return None
