"""A choice among distributions, and a draw from the one that is chosen."""

from copy import copy
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.arrays import where_lanes
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.categorical import Categorical, pick
from adev_jax.distributions.intervals import covers
from adev_jax.distributions.precision import smooth

_LIGHT = 1e-3
"""A component with less weight than this does not bridge the gap between two others."""


def _of_components(name: str) -> Any:
    return property(lambda self: getattr(self.components, name))


class Mixed(Distribution):
    """A mixture over the last batch axis of `components`, which `choice` has too."""

    static = (*Distribution.static, "has_quantiles")
    name, pathwise = "Mixture", False
    elementwise, discrete, bounds, support_size = map(
        _of_components, ("elementwise", "discrete", "bounds", "support_size")
    )
    cuts_its_path, scored_at_value, has_atoms, knows_support = map(
        _of_components, ("cuts_its_path", "scored_at_value", "has_atoms", "knows_support")
    )

    def __init__(self, choice: Categorical, components: Distribution, quantiles: bool) -> None:
        self.batch_shape, self.narrow = components.batch_shape[:-1], components.narrow
        self.choice, self.components = choice.broadcast(self.batch_shape), components
        known = jax.eval_shape(lambda d: d.bulk(), components) is not None
        given = components.has_quantiles and not isinstance(components, Mixed)
        self.has_quantiles = quantiles and (known or given)

    @property
    def partly_pathwise(self) -> bool:  # type: ignore[override]
        return self.components.pathwise or self.components.partly_pathwise

    @property
    def conditions(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.choice.conditions + self.components.conditions

    def holds(self) -> list[Array]:
        return self.choice.holds() + self.components.holds()

    def with_choice(self, choice: Categorical) -> "Mixed":
        """The same components with other weights."""
        other = copy(self)
        other.choice = choice
        return other

    def noise(self) -> Any:
        return self.choice.noise(), self.components.noise()

    def _chosen(self, values: Array, index: Array) -> Array:
        table = jnp.moveaxis(values, index.ndim, -1)
        index = jnp.expand_dims(index, range(index.ndim, table.ndim - 1))
        return pick(table, index).astype(values.dtype)

    def from_noise(self, noise: Any) -> Array:
        return self._chosen(self.components.from_noise(noise[1]), self.choice.from_noise(noise[0]))

    def _jointly(self, noise: Array, values: Array, scores: Array) -> tuple[Array, Array]:
        index, score = self.choice.scored(noise)
        return self._chosen(values, index), score + self._chosen(scores, index)

    def partly_along_path(self, noise: Any) -> tuple[Array, Array]:
        return self._jointly(noise[0], *self.components.partly_along_path(noise[1]))

    def scored(self, noise: Any) -> tuple[Array, Array]:
        if self.scored_at_value:
            return super().scored(noise)
        return self._jointly(noise[0], *self.components.scored(noise[1]))

    def _spread(self, x: Array, event_rank: int | None = None) -> Array:
        """`x`, once for each component."""
        if event_rank is None:
            event_rank = self.components.draw_type().ndim - len(self.components.batch_shape)
        lead, event = x.shape[: x.ndim - event_rank], x.shape[x.ndim - event_rank :]
        shape = (*lead, self.choice.support_size, *event)
        return jnp.broadcast_to(jnp.expand_dims(x, len(lead)), shape)

    def canonical(self, x: Array) -> Array:
        return self.components.canonical(x)

    def log_density(self, x: Array) -> Array:
        return _log_mean(self.components.log_density(self._spread(x)), self.choice.masses())

    def cumulative(self, x: Array) -> Array:
        masses, each = self.choice.masses(), self.components.cumulative(self._spread(x, 0))
        return _mean_of_chances(each, masses)

    def density_parts(self, x: Array) -> Any:
        return self.components.density_parts(self._spread(x))

    def path_parts(self, noise: Any) -> Any:
        return self.components.path_parts(noise[1])

    def pieces(self) -> tuple[Array, Array]:
        def merged(ends: Array, empty: float) -> Array:
            ends = where_lanes(self.choice.masses() > 0, ends, empty)
            ends = jnp.moveaxis(ends, len(self.batch_shape), -2)
            return lax.collapse(ends, ends.ndim - 2)

        low, high = self.components.pieces()
        return merged(low, jnp.inf), merged(high, -jnp.inf)

    def is_connected(self) -> Array:
        """Whether the density is substantial all the way from each component to the next."""
        if (bulk := self.components.bulk()) is None:
            return jnp.zeros(self.batch_shape, bool)
        low, high = lax.stop_gradient(bulk)
        bridges = jnp.where(self.choice.masses() > _LIGHT, low, jnp.inf)
        return covers((bridges, high), (low.min(-1, keepdims=True), low.max(-1, keepdims=True)))

    def outcome(self, index: Array) -> tuple[Array, Array]:
        values, masses = self.components.outcome(self._spread(index, 0))
        masses *= self.choice.masses()
        return self._chosen(values, masses.argmax(-1)), masses.sum(-1)


def _log_mean(logs: Array, masses: Array) -> Array:
    nowhere = (logs == -jnp.inf).all(-1)
    total = jax.nn.logsumexp(jnp.where(nowhere[..., None], 0, logs), -1, b=masses)
    return jnp.where(nowhere, -jnp.inf, total)


@smooth
def _mean_of_chances(chances: Array, masses: Array) -> Array:
    below, above = (masses * chances).sum(-1), (masses * (1 - chances)).sum(-1)
    return jnp.where(below < above, below, 1 - above)
