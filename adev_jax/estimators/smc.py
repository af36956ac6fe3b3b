"""Sequential Monte Carlo.

The particles are drawn, weighted and resampled at the current parameters, with no tangent. That
gives an unbiased estimate of the integral of any function against the target. The function used is
the integrand times the target's likelihood ratio along each lineage, which carries the derivative.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.arrays import as_float, default_float, where_lanes
from adev_jax.core.checks import function, whole_number
from adev_jax.core.noise import Noise
from adev_jax.core.primitives import draw
from adev_jax.core.rule import Outcome, Rule
from adev_jax.core.source import here
from adev_jax.core.tangents import incidental, likelihood_ratio, tangent_of
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.foreign.convert import as_distribution
from adev_jax.errors import ParameterError
from adev_jax.estimators.estimator import ConsistentEstimator, Estimator, run
from adev_jax.estimators.expect import expect
from adev_jax.strategies.base import Untracked
from adev_jax.strategies.effects import assume_smooth

Propose = Callable[[Array, Any], Any]
Advance = Callable[[Array, Any, Any], tuple[Any, Array]]


def smc(
    propose: Propose,
    advance: Advance,
    init: Any,
    *,
    num_steps: int,
    num_particles: int,
    integrand: Callable[[Any], Any] | None = None,
) -> Estimator:
    """Estimate the integral of `integrand(xs)` against an unnormalised target, by particles.

    Unbiased if each proposal covers the target, and the target's support does not move. Resampling
    is systematic, at every step. The time is linear in steps and in particles. Lew, Huot, Staton
    and Mansinghka (2023), "ADEV", Appendix B.

    Args:
        propose: `propose(t, state)` is the distribution of `x_t`.
        advance: `advance(t, state, x)` returns the next state, and the increase in the log density
            of the target.
        init: The first state, any pytree.
        num_steps: The length of a path.
        num_particles: How many paths are kept.
        integrand: A program on one path, whose `x_t` are stacked. It may return an `Estimator`.
            The default is 1, which gives the normalising constant.
    """

    def estimate() -> Array:
        particles = _Filter(propose, advance, init, num_steps, num_particles)
        weights = jnp.exp(particles.log_evidence) * particles.shares
        if integrand is None:
            return weights.sum()
        values = jax.vmap(lambda xs: run(expect(integrand, xs)))(particles.paths())
        return jnp.tensordot(weights, where_lanes(particles.alive, values, 0), 1)

    return expect(estimate)


def smc_log_evidence(
    propose: Propose, advance: Advance, init: Any, *, num_steps: int, num_particles: int
) -> Estimator:
    """Estimate the log of the normalising constant of `smc`, in log space.

    **This is biased**, unlike everything else in the library: it is the log of an unbiased
    estimate. Its value and its gradient are consistent, with a bias of order `1 / num_particles`.

    Unlike other estimators, it may be returned through `jax.vmap` or `lax.map`, and so may its
    arithmetic with arrays. That gives a plain array, with particles of its own for each element.

    Examples:
        >>> import jax, jax.numpy as jnp, adev_jax as aj
        >>> def log_evidence(p, ys):
        ...     propose = lambda t, _: aj.Bernoulli(0.5)
        ...     advance = lambda t, _, x: (None, jnp.log(0.5) + aj.Bernoulli(p).log_prob(ys[t]))
        ...     return aj.smc_log_evidence(propose, advance, None, num_steps=2, num_particles=8)
        >>> loss = lambda p, batch: jax.vmap(lambda ys: log_evidence(p, ys))(batch).sum()
        >>> round(float(aj.grad_estimate(loss)(0.5, jax.random.key(0), jnp.ones((3, 2)))))
        12
    """

    def estimate() -> Array:
        particles = _Filter(propose, advance, init, num_steps, num_particles)
        return particles.log_evidence + jnp.log(particles.shares.sum())

    mean = expect(estimate)
    return ConsistentEstimator(lambda: run(mean))


class _Filter:
    """One run of the filter."""

    def __init__(self, propose: Propose, advance: Advance, init: Any, steps: int, n: int) -> None:
        function("The `propose` of `smc`", propose)
        function("The `advance` of `smc`", advance)
        steps, n = whole_number("`num_steps`", steps, 0), whole_number("`num_particles`", n, 1)

        def extend(t: Array, state: Any) -> tuple[Any, Any, Array, Array]:
            proposal = incidental(as_distribution(propose(t, state)))
            x = draw(Untracked(proposal))
            log_proposal = draw(_LogDensity(proposal, x))
            result = advance(t, state, x)
            if not isinstance(result, tuple | list) or len(result) != 2:
                raise ParameterError(here("`advance` must return `(next_state, log_increase)`."))
            increase = as_float(result[1]).sum(dtype=default_float())
            return result[0], x, increase, lax.stop_gradient(increase) - log_proposal

        def step(carry: Any, t: Array) -> Any:
            states, log_target, log_weights = carry
            parents = draw(_Resampled(log_weights))
            states, log_target = jax.tree.map(lambda x: x[parents], (states, log_target))
            states, xs, increase, log_weights = jax.vmap(extend, (None, 0), axis_size=n)(t, states)
            log_target += _tangent(increase)
            return (states, log_target, log_weights), (xs, parents, _log_mean(log_weights))

        states = jax.tree.map(lambda x: lax.broadcast(jnp.asarray(x), (n,)), init)
        start = states, jnp.zeros(n), jnp.zeros(n)
        (_, log_target, log_weights), history = lax.scan(step, start, jnp.arange(steps))
        self.xs, self.parents, log_means = history
        self.log_evidence = log_means.sum()
        self.alive = assume_smooth(jnp.not_equal)(log_weights, -jnp.inf)
        self.shares = _normalised(log_weights) * assume_smooth(likelihood_ratio)(log_target)
        """The normalised weight of each particle, with the tangent of its lineage."""

    def paths(self) -> Any:
        """The `xs` of each final particle."""

        def back(index: Array, step: Any) -> Any:
            xs, parents = step
            return parents[index], jax.tree.map(lambda x: x[index], xs)

        last = jnp.arange(len(self.alive), dtype=self.parents.dtype)
        paths = lax.scan(back, last, (self.xs, self.parents), reverse=True)[1]
        return jax.tree.map(lambda x: x.swapaxes(0, 1), paths)


@assume_smooth
def _tangent(increase: Array) -> Array:
    return tangent_of(jnp.where(increase > -jnp.inf, increase, 0))


@assume_smooth
def _log_mean(log_weights: Array) -> Array:
    return jax.nn.logsumexp(log_weights) - jnp.log(len(log_weights))


@assume_smooth
def _normalised(log_weights: Array) -> Array:
    """Where every particle has died, the evidence is zero already, and any weights will do."""
    return jax.nn.softmax(jnp.where(log_weights.max() == -jnp.inf, 0, log_weights))


class _LogDensity(Rule):
    """The log density of a proposal, which is not differentiated and so may jump."""

    name = "proposal density"

    def __init__(self, d: Distribution, x: Any) -> None:
        self.d, self.x = d, x

    def draw(self, noise: Any, choice: Array) -> Outcome:
        return Outcome(lax.stop_gradient(self.d).log_density(self.x).sum(dtype=default_float()))


class _Resampled(Rule):
    """The parent of each new particle, by systematic resampling."""

    name = "resample"

    def __init__(self, log_weights: Array) -> None:
        self.log_weights = log_weights

    def noise(self) -> Noise:
        return Noise()

    def draw(self, noise: Array, choice: Array) -> Outcome:
        n, ends = len(self.log_weights), jnp.cumsum(_normalised(self.log_weights))
        # Particle i is the parent of the children below this count. No search is needed.
        children = jnp.ceil(n * (ends / ends[-1]) - noise).astype(jnp.int32)
        firsts = jnp.zeros(n, jnp.int32).at[children[:-1]].add(1, mode="drop")
        return Outcome(jnp.cumsum(firsts))
