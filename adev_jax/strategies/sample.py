"""Leaves the choice of a strategy to the library."""

from typing import Any

from jax import Array

from adev_jax.core.rule import Outcome, Rule, Usage
from adev_jax.distributions.continuous import Uniform
from adev_jax.distributions.counts import Poisson
from adev_jax.distributions.multinomial import Multinomial
from adev_jax.distributions.negative_binomial import NegativeBinomial
from adev_jax.distributions.pivots import can_pivot
from adev_jax.distributions.repeating import ShapeLike
from adev_jax.distributions.trials import Bernoulli
from adev_jax.strategies.base import Simulated, Strategy, draw_with
from adev_jax.strategies.boundary import Boundary
from adev_jax.strategies.disarm import Disarm
from adev_jax.strategies.enum import Enum
from adev_jax.strategies.held import Held, can_hold
from adev_jax.strategies.implicit import pathwise_rule
from adev_jax.strategies.leave_one_out import LeaveOneOut
from adev_jax.strategies.reinforce import Reinforce
from adev_jax.strategies.reparam import Reparam, with_a_baseline
from adev_jax.strategies.weak import Weak
from adev_jax.strategies.weak_pairs import count_alternatives

MAX_RUNS, NOISY_RUNS, MAX_RERUNS, REPLICAS = 64, 2, 16, 4
_LEAST_SHARE = 0.25


def sample(d: Any, shape: ShapeLike = ()) -> Any:
    """Draw from `d` with the first of these strategies that is sound and cheap for this draw.

    1. `reparam` or `implicit`, if no jump lies between the draw and the loss, and `boundary`, if
       each jump has a root in some draw. Where an installed package would stop or distort the
       gradient, `leave_one_out`, which sees through that.
    2. `enum`, if the program then takes at most 64 runs, or if the paths of a `scan` merge into
       so few states that a step has at most 1,024 cases. Ahead of a loop with many draws of its
       own, only if that at most doubles the work.
    3. `reinforce`, if it reaches the loss only as independent particles of a `logsumexp`, which
       are each other's baselines. If `probs` or a rate may be exactly zero, `weak` goes first.
    4. `weak`, if its reruns add at most the work of 16 runs, and all take at most that of 64.
       A NegativeBinomial, or a Multinomial that may have over 32 trials, only if given `probs`.
    5. `reinforce`, if there are other samples to serve as its baseline.
    6. `weak` with 4 reruns, for one draw in each step of a loop whose cost comes at its end.
    7. `disarm`, for an array of Bernoullis that are not particles, within the limits of `weak`.
    8. `leave_one_out` over 4 draws.

    A draw whose parameters have no tangent in `theta` gets no rerun and no replica.

    A draw that is scored can still be the pivot of a threshold. Where the roots of a threshold
    cannot be listed, or are very many, the compared value itself is scored, and so held still.

    A second derivative gets a choice of its own, in which a kink counts as a jump and the
    strategies that serve first derivatives alone are left out. `explain` shows each choice for a
    gradient, and its reason.

    Args:
        d: The distribution.
        shape: Leading axes of independent draws, as under `vmap`. Every strategy takes this as a
            keyword.

    Examples:
        >>> import jax, adev_jax as aj
        >>> loss = lambda p: 4.0 * aj.sample(aj.Bernoulli(p))
        >>> float(aj.grad_estimate(loss)(0.25, jax.random.key(0)))
        4.0
    """
    return draw_with(Sample, d, shape)


class Sample(Strategy):
    name, undecided = "sample", True

    @property
    def may_pivot(self) -> bool:  # type: ignore[override]
        return can_pivot(self.d)

    def _pathwise(self) -> Rule | None:
        return pathwise_rule(self.d)

    def draw(self, noise: Any, choice: Array) -> Outcome:
        return Outcome(self.d.from_noise(noise))

    def smooth_parts(self, noise: Any, value: Any) -> Any:
        return rule.smooth_parts(noise, value) if (rule := self._pathwise()) else ()

    def jumps(self) -> Any:
        return rule.jumps() if (rule := self._pathwise()) else ()

    def plain(self) -> Rule:
        return (pathwise_rule(self.d, cut=True) or Simulated(self.d)).plain()

    def stand_in(self, law: Any) -> Rule:
        return Sample(law)

    def summed(self) -> Rule | None:
        return Enum(self.d) if self.d.support_size else None

    def holding(self, root: Any, gain: Any, shifts: bool) -> Rule | None:
        fits = self.may_pivot and can_hold(self.d, shifts)
        return Held(self.d, root, gain, REPLICAS) if fits else None

    def decide(self, usage: Usage) -> tuple[Rule, str]:
        d, n, first = self.d, usage.coupled, usage.setting.order == 1
        pathwise, why = self._pathwise(), ""
        particles = any(usage.in_bounds)
        only_particles = particles and all(usage.in_bounds)
        if pathwise and not usage.smooth:
            why = "it meets a jump; "
        elif pathwise and usage.stopped and not isinstance(d, Uniform):
            # A simulator has noise of its own, which replicas share and other samples do not.
            return LeaveOneOut(d, REPLICAS), "an installed package stops its gradient"
        elif pathwise and not usage.stopped and usage.crosses and type(pathwise) is Reparam:
            return Boundary(d, self.picks), "each threshold that it meets has a term"
        elif pathwise and not usage.stopped and (first or not pathwise.first_order):
            replicas = 1 if only_particles else REPLICAS
            return with_a_baseline(pathwise, usage.setting, replicas), "it is used smoothly"
        size = d.support_size
        if size and n is not None and n < MAX_RUNS and _is_worth_summing(usage, size**n, d):
            return Enum(d), f"its exact sum takes only {size**n} runs"
        if not usage.moves:
            return Simulated(d), "its parameters are fixed"
        if not usage.has_a_tangent and not isinstance(d, Uniform):
            return Reinforce(d), f"{why}its parameters have no tangent in `theta`"
        each = None if _is_better_scored(d) else count_alternatives(d)
        reruns = each * n if first and each and n and _fits(usage, reruns=each * n) else 0
        # Unlike a score, `weak` is right at a probability of exactly zero.
        if only_particles and not isinstance(d, Uniform) and not (reruns and _may_vanish(d)):
            return Reinforce(d), f"{why}the other particles are its baseline"
        if reruns:
            return Weak(d), f"{why}its alternatives take only {1 + reruns} runs"
        if isinstance(d, Uniform) and n is not None:
            return Weak(d, REPLICAS), f"{why}a score cannot follow its ends"
        if usage.setting.has_peers:
            return Reinforce(d), f"{why}the other samples are its baseline"
        if first and each and n and usage.at_the_end and usage.is_last and not particles:
            return Weak(d, REPLICAS), f"{why}a score would have the noise of all its {n} steps"
        mirrors = first and isinstance(d, Bernoulli) and n is not None and not particles
        if mirrors and _fits(usage, reruns=usage.coupled_steps):
            return Disarm(d), f"{n} elements meet in one cost"
        return LeaveOneOut(d, REPLICAS), f"{why}no other sample can be its baseline"


def _is_worth_summing(usage: Usage, paths: int, d: Any) -> bool:
    """Ahead of a long simulation a sum is not exact, so it may only add a little work."""
    is_cheap = not usage.before_noise or 1 + (paths - 1) * usage.share <= NOISY_RUNS
    # Unlike a score, a sum is right at a probability of exactly zero.
    is_needed = usage.setting.order > 1 or (
        _may_vanish(d) and usage.has_a_tangent and not _is_weak_cheap(usage, d)
    )
    return _fits(usage, paths=paths) and (is_cheap or is_needed)


def _is_weak_cheap(usage: Usage, d: Any) -> bool:
    each = count_alternatives(d)
    return bool(each and usage.coupled and _fits(usage, reruns=each * usage.coupled))


def _is_better_scored(d: Any) -> bool:
    """A rerun seldom carries a large count across a threshold, and logits need none at zero."""
    is_long = isinstance(d, NegativeBinomial) or (isinstance(d, Multinomial) and d.most is None)
    return is_long and not _may_vanish(d)


def _may_vanish(d: Any) -> bool:
    return getattr(d, "probs", None) is not None or isinstance(d, Poisson)


def _fits(usage: Usage, paths: int = 1, reruns: int = 0) -> bool:
    """For the last draw, a rerun counts only for the share of the work that it repeats."""
    extra = usage.reruns + reruns * (max(usage.share, _LEAST_SHARE) if usage.is_last else 1)
    return usage.paths * paths * (1 + extra) <= MAX_RUNS and (not reruns or extra <= MAX_RERUNS)
