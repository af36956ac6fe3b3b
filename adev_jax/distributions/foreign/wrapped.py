"""A family that we lack, through its own library's sampler and density."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.arrays import where_lanes
from adev_jax.core.closure import Closure
from adev_jax.core.noise import generate
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.custom import Traced
from adev_jax.distributions.foreign import supports, vetted
from adev_jax.distributions.foreign.recognise import comes_from, is_a, law_of, nested, sample_of
from adev_jax.distributions.intervals import contains


class Wrapped(Traced):
    static = (*Traced.static, "vouched", "own_cdf", "knows_support", "scored_at_value")  # type: ignore[assignment]

    def __init__(self, d: Any) -> None:
        parts = list(nested(d))
        self.vouched = all(map(vetted.is_vouched_for, parts))
        super().__init__(
            type(d.base_dist if is_a(d, "ExpandedDistribution") else d).__name__,
            lambda key: _bartlett(d, key) if law_of(d) == "WishartCholesky" else sample_of(d, key),
            supports.density_of(d),
            supports.cdf_of(d),
            batch_shape=tuple(d.batch_shape),
            pathwise=all(map(vetted.may_be_pathwise, parts)),
            values=_finite_values(d),
            trusted=self.vouched,
        )
        if d.support.is_discrete if comes_from("numpyro", d) else is_a(d, "Multinomial"):
            self.discrete, self.pathwise = True, False
        self.own_cdf = not all(map(law_of, parts))
        self.knows_support = not self.own_cdf and supports.fills_its_ends(d)
        self.scored_at_value = self.knows_support and not supports.has_edges(d)
        self.in_domain = supports.domain_check(parts)
        self.edges = Closure(lambda: list(map(supports.staircase, supports.edges_of(d))))
        self.peaks = Closure(lambda: supports.peaks_of(d))
        self.ends = Closure(lambda: tuple(map(jnp.asarray, supports.ends_of(d))))

    @property
    def has_quantiles(self) -> bool:  # type: ignore[override]
        """A user answers for the CDF of their own class. A library's may be wrong in the tails."""
        return self.own_cdf and self.cdf_function is not None and not self.discrete

    @property
    def conditions(self) -> tuple[str, ...]:  # type: ignore[override]
        return (f"A parameter of {self.name} is outside its domain.",)

    def holds(self) -> list[Array]:
        return [self.in_domain()]

    def support(self) -> tuple[Any, Any]:
        return self.ends()

    def scored(self, noise: Array) -> tuple[Any, Array]:
        x = lax.stop_gradient(self).from_noise(noise)
        return x, self.density(x)

    def log_density(self, x: Array) -> Array:
        return self.density(x) if self.scored_at_value else within_support(self, self.density, x)

    def cumulative(self, x: Array) -> Array:
        cdf = super().cumulative
        return cdf(x) if self.own_cdf else clamped_cdf(self, cdf, x)

    def density_parts(self, x: Any) -> Any:
        if not self.vouched:
            return self.edges(), self.density(x)
        return self.edges(), [jnp.abs(x.sum() - peak) for peak in self.peaks()]

    def path_parts(self, noise: Array) -> Any:
        return () if self.vouched else self.sampler(noise)


def _bartlett(d: Any, key: Array) -> Array:
    """NumPyro's draw of a Wishart's factor, but for its root of a gamma draw that can underflow."""
    size, shape, keys = d.event_shape[-1], d.shape(), jax.random.split(key)
    halves = (jnp.asarray(d.concentration)[..., None] - jnp.arange(size)) / 2
    diagonal = 2**0.5 * jnp.exp(jax.random.loggamma(keys[0], halves, shape[:-1]) / 2)
    below = jnp.tril(jax.random.normal(keys[1], shape), -1)
    return d.scale_tril @ (below + diagonal[..., None] * jnp.eye(size))


def _some_value(d: Distribution) -> Array:
    return lax.stop_gradient(d).from_noise(generate(jax.random.key(0), d.noise()))


def within_support(d: Distribution, density: Callable[[Array], Array], x: Array) -> Array:
    """A foreign log density, which is never asked about a value outside the pieces of `d`."""
    other = _some_value(d)
    if x.shape != other.shape:
        return density(x)
    inside = contains(lax.stop_gradient(d).pieces(), x).all(range(len(d.batch_shape), x.ndim))
    return jnp.where(inside, density(where_lanes(inside, x, other)), -jnp.inf)


def clamped_cdf(d: Distribution, cdf: Callable[[Array], Array], x: Array) -> Array:
    """A foreign CDF, which is exactly 0 below the pieces of `d` and 1 above them."""
    low, high = lax.stop_gradient(d).pieces()
    below, above = x < low.min(-1), x > high.max(-1)
    return jnp.where(below | above, above, cdf(jnp.where(below | above, _some_value(d), x)))


def _finite_values(d: Any) -> Array | None:
    if comes_from("distrax", d) and is_a(d, "Categorical"):
        return jnp.eye(d.num_categories) if d.event_shape else jnp.arange(d.num_categories)
    if not getattr(d, "has_enumerate_support", False) or d.event_shape:
        return None
    try:
        return d.enumerate_support(expand=False).reshape(-1) if vetted.lists_its_values(d) else None
    except (NotImplementedError, jax.errors.JAXTypeError):
        return None
