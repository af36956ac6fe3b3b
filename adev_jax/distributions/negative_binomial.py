"""The successes before a given number of failures."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from adev_jax.core.arrays import default_int
from adev_jax.core.noise import KEY
from adev_jax.distributions.base import POSITIVE, positive
from adev_jax.distributions.counts import is_count, poisson
from adev_jax.distributions.incomplete import beta_cdf
from adev_jax.distributions.log_gamma import gamma_noise, log_gamma
from adev_jax.distributions.precision import smooth
from adev_jax.distributions.trials import Trials


class NegativeBinomial(Trials):
    """The number of successes before `total_count` failures, which may be any positive real.

    `probs` is the chance of a success, as in NumPyro, and so one minus the `p` of SciPy. The mean
    is `total_count * exp(logits)`.
    """

    bounds = (0.0, float("inf"))
    total_count: Array

    def __init__(
        self,
        total_count: ArrayLike,
        probs: ArrayLike | None = None,
        *,
        logits: ArrayLike | None = None,
    ) -> None:
        self._set_chance(probs, logits, total_count=total_count)

    @property
    def conditions(self) -> tuple[str, ...]:  # type: ignore[override]
        return (
            *super().conditions,
            f"The total_count of NegativeBinomial {POSITIVE}",
            "The counts of NegativeBinomial must fit the default integer type. Lower its "
            "total_count, or keep its chance of a success further from 1.",
        )

    def holds(self) -> list[Array]:
        fits = (2 * self.total_count + 40) * self.odds() < float(jnp.iinfo(default_int()).max)
        return [*super().holds(), positive(self.total_count), fits]

    def odds(self) -> Array:
        """The mean number of successes for each failure."""
        return self.mass(True) / self.mass(False)

    def noise(self) -> Any:
        return gamma_noise(self.batch_shape), KEY

    def from_noise(self, noise: Any) -> Array:
        rate = jnp.exp(log_gamma(noise[0], self.total_count)) * self.odds()
        return poisson(noise[1], rate, self.batch_shape)

    def log_density(self, x: Array) -> Array:
        inside, r = is_count(x), self.total_count
        x = jnp.where(inside, x, 0).astype(r.dtype)
        return jnp.where(inside, self._log_counts(x, r) - jnp.log1p(x / r), -jnp.inf)

    def cumulative(self, x: Array) -> Array:
        endless = x == jnp.inf
        count = jnp.floor(jnp.where((x < 0) | endless, 0, x))
        return jnp.where((x < 0) | endless, endless, self._at_most(count))

    @smooth
    def _at_most(self, count: Array) -> Array:
        """By the chance that keeps its digits, unless that would lose those of a lower tail."""
        r, success, failure = self.total_count, self.mass(True), self.mass(False)
        above = beta_cdf(count + 1, r, success)
        return jnp.where(
            (success < 0.5) & (above < 0.99), 1 - above, beta_cdf(r, count + 1, failure)
        )
