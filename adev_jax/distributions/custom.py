"""Distributions that are given as functions."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from adev_jax.core.arrays import Shape, is_inexact
from adev_jax.core.closure import Closure, trace
from adev_jax.core.graph import Op
from adev_jax.core.noise import KEY, Noise
from adev_jax.core.source import here
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.repeating import ShapeLike, with_each_key
from adev_jax.errors import ParameterError

_JAX_FUNCTIONS = tuple(f"jax._src.{x}." for x in ("nn", "numpy", "ops", "random", "scipy"))


class CustomDistribution(Distribution):
    """A distribution made from your own functions, which may close over the parameters.

    Args:
        sample: Maps a key to a draw, which may be any pytree.
        log_prob: The normalised log density of a draw, `-inf` outside the support. An array is
            summed, and the draw counts as one element.
        cdf: The CDF of each element, for `implicit`. The support must be an interval.

    Examples:
        >>> import jax, adev_jax as aj
        >>> def logistic(loc):
        ...     return aj.CustomDistribution(
        ...         lambda key: loc + jax.random.logistic(key),
        ...         lambda x: jax.scipy.stats.logistic.logpdf(x, loc),
        ...         lambda x: jax.nn.sigmoid(x - loc),
        ...     )
        >>> loss = lambda loc: aj.implicit(logistic(loc))
        >>> round(float(aj.grad_estimate(loss)(0.0, jax.random.key(0))), 3)
        1.0
    """

    static = ("_functions",)

    def __init__(
        self,
        sample: Callable[[Array], Any],
        log_prob: Callable[[Any], Array],
        cdf: Callable[[Array], Array] | None = None,
    ) -> None:
        if not (callable(sample) and callable(log_prob) and (cdf is None or callable(cdf))):
            usage = "`sample(key)`, `log_prob(x)` and, optionally, `cdf(x)`"
            raise ParameterError(here(f"CustomDistribution takes functions: {usage}."))
        self._functions = sample, log_prob, cdf

    def sample(self, key: Array, shape: ShapeLike = ()) -> Any:
        return with_each_key(self._functions[0], key, shape)

    def log_prob(self, x: Any) -> Array:
        return self._functions[1](x)

    def cumulative(self, x: Array) -> Array:
        cdf = self._functions[2]
        return super().cumulative(x) if cdf is None else cdf(x)

    def closed(self) -> "Traced":
        sample, log_prob, cdf = self._functions
        return Traced(self.name, sample, lambda x: jnp.sum(log_prob(x)), cdf)


def stops_a_gradient(fn: Callable[[Any], Any], arg: Any) -> bool:
    """Whether `fn` has a `stop_gradient`, besides those by which JAX's functions guard digits."""
    return any(
        isinstance(node, Op)
        and node.name == "stop_gradient"
        and not any(call.startswith(_JAX_FUNCTIONS) for call in node.source.library_calls)
        for node in trace(fn, arg)[0].walk()
    )


class Traced(Distribution):
    """A distribution whose functions have been traced at the shape of its draws."""

    static = ("batch_shape", "label", "discrete", "pathwise", "support_size", "cuts_its_path")
    elementwise, knows_support = False, False

    def __init__(
        self,
        label: str,
        sample: Callable[[Array], Any],
        log_prob: Callable[[Any], Array],
        cdf: Callable[[Array], Array] | None = None,
        *,
        batch_shape: Shape = (),
        pathwise: bool = True,
        values: Array | None = None,
        trusted: bool = False,
    ) -> None:
        self.label, self.batch_shape = label, batch_shape
        self.sampler = Closure(sample, KEY.type)
        x = self.sampler.out_type
        self.density = Closure(log_prob, x)
        self.discrete = not all(map(is_inexact, jax.tree.leaves(x)))
        self.pathwise = pathwise and not self.discrete
        self.cuts_its_path = (
            self.pathwise and not trusted and stops_a_gradient(self.sampler, KEY.type)
        )
        self.cdf_function = None if cdf is None or self.discrete else Closure(cdf, x)
        self.values, self.support_size = values, None if values is None else len(values)

    @property
    def name(self) -> str:
        return self.label

    @property
    def has_quantiles(self) -> bool:  # type: ignore[override]
        return self.cdf_function is not None

    def noise(self) -> Noise:
        return KEY

    def from_noise(self, noise: Array) -> Any:
        return self.sampler(noise)

    def log_density(self, x: Any) -> Array:
        return self.density(x)

    def cumulative(self, x: Array) -> Array:
        return super().cumulative(x) if self.cdf_function is None else self.cdf_function(x)

    def density_parts(self, x: Any) -> Array:
        return self.density(x)

    def path_parts(self, noise: Array) -> Any:
        return self.sampler(noise)

    def outcome(self, index: Array) -> tuple[Array, Array]:
        assert self.values is not None
        x = self.values[index].astype(self.sampler.out_type.dtype)
        return x, jnp.exp(self.log_density(x))
