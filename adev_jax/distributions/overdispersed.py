"""Counts whose chances are themselves drawn. They stand in for NumPyro's."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from adev_jax.core.arrays import default_int, is_concrete
from adev_jax.core.noise import KEY
from adev_jax.distributions.base import POSITIVE, Distribution, broadcast_shapes, positive
from adev_jax.distributions.counts import binomial, is_count
from adev_jax.distributions.gamma import Dirichlet, log_dirichlet
from adev_jax.distributions.log_gamma import gamma_noise, log_gamma
from adev_jax.distributions.multinomial import as_counts, multinomial
from adev_jax.distributions.precision import log_multinomial, pair, sigmoid


class BetaBinomial(Distribution):
    """A binomial count whose chance is `Beta(concentration1, concentration0)`."""

    static = (*Distribution.static, "support_size")
    discrete, pathwise = True, False
    bounds = (0.0, float("inf"))
    conditions = (
        f"The concentrations of BetaBinomial {POSITIVE}",
        "The total_count of BetaBinomial must be a whole number >= 0.",
    )
    concentration1: Array
    concentration0: Array

    def __init__(self, concentration1: ArrayLike, concentration0: ArrayLike, total: Any) -> None:
        count = jnp.asarray(total)
        wide = jnp.broadcast_arrays(concentration1, count)[0]
        self._set_parameters(concentration1=wide, concentration0=concentration0)
        self.total_count = lax.broadcast_to_rank(count, len(self.batch_shape))
        if is_concrete(total):
            self.support_size = int(np.max(np.asarray(total), initial=0)) + 1

    def holds(self) -> list[Array]:
        both = positive(self.concentration1) & positive(self.concentration0)
        return [both, is_count(self.total_count)]

    def support(self) -> tuple[float, Array]:
        return 0.0, self.total_count

    def noise(self) -> Any:
        return gamma_noise((*self.batch_shape, 2)), KEY

    def from_noise(self, noise: Any) -> Array:
        log_g = log_gamma(noise[0], pair(self.concentration1, self.concentration0))
        logit = log_g[..., 0] - log_g[..., 1]
        return binomial(
            noise[1], self.total_count, sigmoid(logit), sigmoid(-logit), self.batch_shape
        )

    def log_density(self, x: Array) -> Array:
        inside = is_count(x) & (x <= self.total_count)
        x, prior = jnp.where(inside, x, 0), pair(self.concentration1, self.concentration0)
        counts = pair(x, self.total_count - x).astype(prior.dtype)
        return jnp.where(inside, _log_polya(prior, counts), -jnp.inf)

    def outcome(self, index: Array) -> tuple[Array, Array]:
        x = jnp.minimum(index, self.total_count.astype(default_int()))
        return x, jnp.exp(self.log_density(index))


class DirichletMultinomial(Distribution):
    """Multinomial counts whose chances are `Dirichlet(concentration)`."""

    discrete, pathwise, knows_support = True, False, False
    bounds = (0.0, float("inf"))
    conditions = (
        f"The concentrations of DirichletMultinomial {POSITIVE}",
        "The total_count of DirichletMultinomial must be a whole number >= 0.",
    )

    def __init__(self, concentration: ArrayLike, total: ArrayLike) -> None:
        count, prior = jnp.asarray(total), Dirichlet(concentration)
        self.batch_shape = broadcast_shapes(self.name, count.shape, prior.batch_shape)
        self.total_count = lax.broadcast_to_rank(count, len(self.batch_shape))
        self.prior = prior.broadcast(self.batch_shape)

    def holds(self) -> list[Array]:
        return [*self.prior.holds(), is_count(self.total_count)]

    def support(self) -> tuple[float, Array]:
        return 0.0, self.total_count[..., None]

    def noise(self) -> Any:
        return self.prior.noise(), KEY

    def from_noise(self, noise: Any) -> Array:
        masses = self.prior.from_noise(noise[0])
        return multinomial(noise[1], self.total_count, masses, self.batch_shape)

    def log_density(self, x: Array) -> Array:
        inside, counts = as_counts(x, self.total_count, self.prior.concentration)
        return jnp.where(inside, _log_polya(self.prior.concentration, counts), -jnp.inf)


def _log_polya(prior: Array, counts: Array) -> Array:
    """Bayes' rule holds at any chances, and its three terms are smallest at the posterior mean."""
    posterior = prior + counts
    shares = lax.stop_gradient(posterior / posterior.sum(-1, keepdims=True))
    at = shares, jnp.log(shares)
    log_joint = log_multinomial(counts, *at) + log_dirichlet(prior, *at)
    return log_joint - log_dirichlet(posterior, *at)
