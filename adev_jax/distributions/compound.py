"""Distributions that are made of other distributions."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from adev_jax.core.source import here
from adev_jax.core.staging import promoting
from adev_jax.distributions.base import Distribution, broadcast_shapes
from adev_jax.distributions.categorical import Categorical
from adev_jax.distributions.custom import Traced
from adev_jax.distributions.foreign.convert import as_distribution
from adev_jax.distributions.mixture import Mixed
from adev_jax.distributions.repeating import ShapeLike, with_each_key
from adev_jax.errors import ParameterError


class Mixture(Mixed):
    """A univariate mixture over the last batch axis of `components`.

    Examples:
        >>> import jax.numpy as jnp, adev_jax as aj
        >>> two = aj.Mixture(jnp.array([0.5, 0.5]), aj.Normal(jnp.array([-1.0, 1.0]), 1.0))
        >>> round(float(two.cdf(0.0)), 3)
        0.5
    """

    @promoting()
    def __init__(self, weights: ArrayLike, components: Any) -> None:
        parts, choice = as_distribution(components), Categorical(weights)
        shape = parts.draw_type().shape
        if shape != parts.batch_shape or shape[-1:] != (choice.support_size,):
            raise ParameterError(
                here(
                    f"Mixture has {choice.support_size} weights, so its components must be scalar "
                    f"distributions with a last batch axis of that length. Their draws have shape "
                    f"{shape} and their batch has shape {parts.batch_shape}."
                )
            )
        full = (*broadcast_shapes("Mixture", choice.batch_shape, shape[:-1]), choice.support_size)
        if parts.elementwise:
            parts = parts.broadcast(full)
        elif shape != full:
            message = f"Give the components of Mixture the batch shape of its weights, {full}."
            raise ParameterError(here(message))
        super().__init__(choice, parts, quantiles=True)


class Joint(Distribution):
    """The dependent product: the pair `(x, y)` with `x ~ p` and `y ~ k(x)`.

    A strategy applies to `x` and then to `y`. `log_prob` adds the two log densities element by
    element when they have one shape, and adds their totals otherwise.
    """

    static = ("k",)

    def __init__(self, p: Any, k: Callable[[Any], Any]) -> None:
        if not callable(k):
            raise ParameterError(here("The `k` of Joint must map a draw of `p` to a distribution."))
        self.p, self.k = p, k

    def sample(self, key: Array, shape: ShapeLike = ()) -> tuple[Any, Any]:
        return with_each_key(self._pair, key, shape)

    def _pair(self, key: Array) -> tuple[Any, Any]:
        first, second = jax.random.split(key)
        x = _public(self.p).sample(first)
        return x, _public(self.k(x)).sample(second)

    def log_prob(self, x: tuple[Any, Any]) -> Array:
        a, b = _public(self.p).log_prob(x[0]), _public(self.k(x[0])).log_prob(x[1])
        with promoting():
            return a + b if jnp.shape(a) == jnp.shape(b) else jnp.sum(a) + jnp.sum(b)

    def closed(self) -> Traced:
        return Traced("Joint", self.sample, lambda x: self.log_prob(x).sum())


def _public(d: Any) -> Distribution:
    return d if isinstance(d, Distribution) else as_distribution(d)
