"""Distributions of different families, side by side as the components of a mixture."""

from itertools import accumulate
from typing import Any

import jax.numpy as jnp
from jax import Array

from adev_jax.core.source import here
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.point import Point
from adev_jax.errors import UnsupportedError


def _of_all(name: str) -> Any:
    return property(lambda self: all(getattr(part, name) for part in self.parts))


class Stacked(Distribution):
    """Distributions of one shape, along a new last batch axis."""

    elementwise = False
    discrete, pathwise, knows_support = map(_of_all, ("discrete", "pathwise", "knows_support"))

    def __init__(self, parts: list[Distribution]) -> None:
        self.parts, self.batch_shape = parts, (*parts[0].batch_shape, len(parts))

    @property
    def partly_pathwise(self) -> bool:  # type: ignore[override]
        return all(part.pathwise or part.partly_pathwise for part in self.parts)

    @property
    def cuts_its_path(self) -> bool:  # type: ignore[override]
        return any(part.cuts_its_path for part in self.parts)

    @property
    def has_atoms(self) -> bool:  # type: ignore[override]
        return not self.discrete and any(part.discrete or part.has_atoms for part in self.parts)

    @property
    def scored_at_value(self) -> bool:  # type: ignore[override]
        return not self.has_atoms and all(part.scored_at_value for part in self.parts)

    @property
    def support_size(self) -> int | None:  # type: ignore[override]
        sizes = [part.support_size or 0 for part in self.parts]
        return sum(sizes) if all(sizes) else None

    @property
    def conditions(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(x for part in self.parts for x in part.conditions)

    def holds(self) -> list[Array]:
        return [ok.all() for part in self.parts for ok in part.holds()]

    def noise(self) -> Any:
        return [part.noise() for part in self.parts]

    def _stack(self, arrays: Any) -> Array:
        return jnp.stack(list(arrays), len(self.batch_shape) - 1)

    def _with(self, each: Any) -> Any:
        return zip(self.parts, each, strict=True)

    def _with_values(self, x: Array) -> Any:
        first = self.parts[0]
        return self._with(jnp.unstack(x, axis=len(first.batch_shape) - first.draw_type().ndim - 1))

    def from_noise(self, noise: Any) -> Array:
        return self._stack(part.from_noise(x) for part, x in self._with(noise))

    def partly_along_path(self, noise: Any) -> Any:
        pairs = [part.partly_along_path(x) for part, x in self._with(noise)]
        return tuple(map(self._stack, zip(*pairs, strict=True)))

    def scored(self, noise: Any) -> Any:
        pairs = [part.scored(x) for part, x in self._with(noise)]
        return tuple(map(self._stack, zip(*pairs, strict=True)))

    def log_density(self, x: Array) -> Array:
        logs = jnp.stack([part.log_density(y) for part, y in self._with_values(x)], -1)
        if not self.has_atoms:
            return logs
        if any(part.has_atoms and not isinstance(part, Point) for part in self.parts):
            reason = "This mixture has no density, because a component has both atoms and a density"
            raise UnsupportedError(here(f"{reason}. Draw from it with `sample`."))
        atoms = jnp.array([part.discrete or part.has_atoms for part in self.parts])
        at_atom = (atoms & (logs > -jnp.inf)).any(-1, keepdims=True)
        return jnp.where(at_atom & ~atoms, -jnp.inf, logs)

    def density_parts(self, x: Array) -> Any:
        return [part.density_parts(y) for part, y in self._with_values(x)]

    def path_parts(self, noise: Any) -> Any:
        return [part.path_parts(x) for part, x in self._with(noise)]

    def pieces(self) -> Any:
        each = [part.pieces() for part in self.parts]
        most = max(low.shape[-1] for low, _ in each)
        padded = lambda x: x[..., jnp.arange(most) % x.shape[-1]]
        return tuple(self._stack(map(padded, ends)) for ends in zip(*each, strict=True))

    def outcome(self, index: Array) -> tuple[Array, Array]:
        """The outcomes of the parts take turns, so a value can come up more than once."""
        sizes, index = [part.support_size or 0 for part in self.parts], index[..., 0]
        value: Any = 0
        masses = []
        for part, size, end in zip(self.parts, sizes, accumulate(sizes), strict=True):
            own = (end - size <= index) & (index < end)
            x, mass = part.outcome(jnp.where(own, index - end + size, 0))
            value = jnp.where(jnp.expand_dims(own, range(own.ndim, x.ndim)), x, value)
            masses.append(jnp.where(own, mass, 0))
        return self._stack([value] * len(sizes)), self._stack(masses)
