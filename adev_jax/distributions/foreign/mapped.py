"""A function of another distribution's draw."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.arrays import Shape, as_float, is_inexact
from adev_jax.core.closure import Closure
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.custom import stops_a_gradient
from adev_jax.distributions.foreign import supports, vetted
from adev_jax.distributions.foreign.wrapped import clamped_cdf, within_support
from adev_jax.distributions.precision import smooth


def _of_base(name: str) -> Any:
    return property(lambda self: getattr(self.base, name))


class Grouped(Distribution):
    """Another distribution, whose last batch axes belong to one event."""

    elementwise = False
    name, discrete, pathwise, partly_pathwise, conditions = map(
        _of_base, ("name", "discrete", "pathwise", "partly_pathwise", "conditions")
    )
    cuts_its_path, scored_at_value, has_atoms, knows_support = map(
        _of_base, ("cuts_its_path", "scored_at_value", "has_atoms", "knows_support")
    )
    noise, from_noise, pieces, density_parts, path_parts = map(
        _of_base, ("noise", "from_noise", "pieces", "density_parts", "path_parts")
    )

    def __init__(self, base: Distribution, batch_shape: Shape) -> None:
        self.base, self.batch_shape = base, batch_shape

    def _total(self, logs: Array) -> Array:
        return logs.sum(range(len(self.batch_shape) - len(self.base.batch_shape), 0))

    def holds(self) -> list[Array]:
        return [ok.all() for ok in self.base.holds()]

    def partly_along_path(self, noise: Any) -> tuple[Array, Array]:
        x, score = self.base.partly_along_path(noise)
        return x, self._total(score)

    def scored(self, noise: Any) -> tuple[Array, Array]:
        x, score = self.base.scored(noise)
        return x, self._total(score)

    def log_density(self, x: Array) -> Array:
        return self._total(self.base.log_density(x))


class Mapped(Distribution):
    """The foreign distribution `d`, as `forward` of a draw of `base`, which has the same batch.

    If `forward` is `onto` all real arrays, a score holds its result still. Otherwise it may
    saturate or merge values, so a score holds the base draw still, and `forward` must not move.
    """

    static = (
        *Distribution.static, "name", "scored_at_value", "monotone", "vouched", "discrete",
        "has_atoms", "cuts_its_path",
    )  # fmt: skip
    elementwise, name = False, ""
    noise, support_size = _of_base("noise"), _of_base("support_size")

    def __init__(
        self,
        d: Any,
        base: Distribution,
        forward: Callable[[Array], Array],
        *,
        onto: bool = False,
        monotone: bool = False,
    ) -> None:
        self.name, self.base, self.batch_shape = type(d).__name__, base, base.batch_shape
        self.scored_at_value, self.monotone, self.vouched = onto, monotone, vetted.is_vouched_for(d)
        self.forward = Closure(forward, base.draw_type())
        x, cdf = self.forward.out_type, supports.cdf_of(d)
        self.density = Closure(lambda x: _summed(supports.density_of(d)(x), self.batch_shape), x)
        self.cdf_function = cdf and Closure(cdf, x)
        self.ends = Closure(lambda: tuple(map(jnp.asarray, supports.ends_of(d))))
        self.in_domain = supports.domain_check([d])
        self.discrete, self.has_atoms = base.discrete or not is_inexact(x), base.has_atoms
        cuts = not self.vouched and stops_a_gradient(self.forward, base.draw_type())
        self.cuts_its_path = base.cuts_its_path or cuts

    @property
    def pathwise(self) -> bool:  # type: ignore[override]
        return self.base.pathwise and not self.discrete

    @property
    def partly_pathwise(self) -> bool:  # type: ignore[override]
        return self.base.partly_pathwise and not self.discrete

    @property
    def knows_support(self) -> bool:  # type: ignore[override]
        return self.base.knows_support and (self.monotone or self.scored_at_value)

    @property
    def conditions(self) -> tuple[str, ...]:  # type: ignore[override]
        return (f"A parameter of {self.name} is outside its domain.",)

    def holds(self) -> list[Array]:
        return [jnp.array([self.in_domain(), *map(jnp.all, self.base.holds())]).all()]

    def from_noise(self, noise: Any) -> Array:
        return self.forward(self.base.from_noise(noise))

    def partly_along_path(self, noise: Any) -> tuple[Array, Array]:
        x, score = self.base.partly_along_path(noise)
        return self.forward(x), score

    def scored(self, noise: Any) -> tuple[Array, Array]:
        if self.scored_at_value:
            return super().scored(noise)
        x, score = self.base.scored(noise)
        return lax.stop_gradient(self.forward(x)), score

    def outcome(self, index: Array) -> tuple[Array, Array]:
        x, mass = self.base.outcome(index)
        return lax.stop_gradient(self.forward(x)), mass

    def log_density(self, x: Array) -> Array:
        return self.density(x) if self.scored_at_value else within_support(self, self.density, x)

    def cumulative(self, x: Array) -> Array:
        if self.cdf_function is None:
            return super().cumulative(x)
        return clamped_cdf(self, self.cdf_function, x)

    def support(self) -> tuple[Any, Any]:
        return self.ends()

    def pieces(self) -> tuple[Array, Array]:
        if not self.monotone or self.base.discrete:
            return super().pieces()
        low, high = self.base.pieces()
        a, b = (as_float(jax.vmap(self.forward, -1, -1)(ends)) for ends in (low, high))
        first, last = jnp.minimum(a, b), jnp.maximum(a, b)
        return jnp.where(low > high, last, first), jnp.where(low > high, first, last)

    def density_parts(self, x: Array) -> Any:
        like = self.base.draw_type()
        some = smooth(lambda: jnp.full(like.shape, x.sum(), like.dtype))()
        if not self.scored_at_value:
            return self.base.density_parts(some), supports.staircase(self.forward(some))
        if not self.vouched:
            return self.base.density_parts(some), self.density(x)
        # The base's value behind `x` moves with whatever `forward` does.
        return self.base.density_parts(smooth(lambda: some + self.forward(some).sum())())

    def path_parts(self, noise: Any) -> Any:
        own = () if self.vouched else self.forward(smooth(self.base.from_noise)(noise))
        return self.base.path_parts(noise), own


def _summed(logs: Array, shape: Shape) -> Array:
    return logs.sum() if not shape else jnp.broadcast_to(logs, shape)
