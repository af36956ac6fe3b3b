"""Counts whose rate or chance is itself drawn. They stand in for NumPyro's."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from adev_jax.core.arrays import default_int, is_concrete
from adev_jax.core.noise import KEY
from adev_jax.distributions.base import POSITIVE, Distribution, positive
from adev_jax.distributions.counts import binomial, is_count, poisson
from adev_jax.distributions.gamma import log_dirichlet
from adev_jax.distributions.log_gamma import gamma_noise, log_gamma
from adev_jax.distributions.precision import log_multinomial, log_softmax, pair, sigmoid


class GammaPoisson(Distribution):
    """A Poisson count whose rate is `Gamma(concentration, rate)`: the negative binomial."""

    discrete, pathwise = True, False
    bounds = (0.0, float("inf"))
    conditions = ("A negative binomial needs a positive concentration, and a mean that is finite.",)
    concentration: Array
    rate: Array

    def __init__(self, concentration: ArrayLike, rate: ArrayLike) -> None:
        self._set_parameters(concentration=concentration, rate=rate)

    def holds(self) -> list[Array]:
        return [positive(self.concentration) & (self.rate > 0)]

    def noise(self) -> Any:
        return gamma_noise(self.batch_shape), KEY

    def from_noise(self, noise: Any) -> Array:
        rate = jnp.exp(log_gamma(noise[0], self.concentration)) / self.rate
        return poisson(noise[1], rate, self.batch_shape)

    def log_density(self, x: Array) -> Array:
        inside, r = is_count(x), self.concentration
        x = jnp.where(inside, x, 0).astype(r.dtype)
        logit = jnp.log(jnp.minimum(self.rate, jnp.finfo(r.dtype).max))
        shares, log_shares = sigmoid(pair(logit, -logit)), log_softmax(pair(logit, 0 * logit))
        log_mass = log_multinomial(pair(r, x), shares, log_shares) - jnp.log1p(x / r)
        return jnp.where(inside, log_mass, -jnp.inf)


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
        fewer = binomial(noise[1], self.total_count, sigmoid(-jnp.abs(logit)), self.batch_shape)
        return jnp.where(logit <= 0, fewer, self.total_count.astype(fewer.dtype) - fewer)

    def log_density(self, x: Array) -> Array:
        inside = is_count(x) & (x <= self.total_count)
        x, prior = jnp.where(inside, x, 0), pair(self.concentration1, self.concentration0)
        counts = pair(x, self.total_count - x).astype(prior.dtype)
        # Bayes' rule holds at any chance, and its three terms are smallest at the posterior mean.
        posterior = prior + counts
        shares = lax.stop_gradient(posterior / posterior.sum(-1, keepdims=True))
        at = shares, jnp.log(shares)
        log_joint = log_multinomial(counts, *at) + log_dirichlet(prior, *at)
        return jnp.where(inside, log_joint - log_dirichlet(posterior, *at), -jnp.inf)

    def outcome(self, index: Array) -> tuple[Array, Array]:
        x = jnp.minimum(index, self.total_count.astype(default_int()))
        return x, jnp.exp(self.log_density(index))
