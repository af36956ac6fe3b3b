"""The pathwise derivative through a rejection sampler."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from adev_jax.analysis.queries import has_jump, keeps_elements_apart
from adev_jax.core.arrays import Shape, as_float, where_lanes
from adev_jax.core.checks import function
from adev_jax.core.closure import Closure
from adev_jax.core.noise import KEY, Noise, generate
from adev_jax.core.primitives import draw
from adev_jax.core.rule import Outcome, first_fault
from adev_jax.core.source import here
from adev_jax.core.staging import promoting
from adev_jax.core.tangents import incidental
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.foreign.convert import as_distribution
from adev_jax.distributions.repeating import ShapeLike, as_shape, repeat
from adev_jax.errors import ParameterError
from adev_jax.strategies.base import NOT_PATHWISE, Strategy, cannot_serve

MAX_ATTEMPTS = 100_000
_SLACK = 1e-3
_CONDITIONS = (
    "The bound of `reparam_reject` is violated: target / proposal is above it. Raise the bound, or "
    "use a proposal with heavier tails.",
    f"`reparam_reject` accepted nothing in {MAX_ATTEMPTS:,} attempts. Lower the bound, or move the "
    "proposal towards the target.",
)


@promoting()
def reparam_reject(
    noise: Any,
    transform: Callable[[Any], Array],
    target: Any,
    proposal: Any,
    bound: ArrayLike,
    *,
    shape: ShapeLike = (),
) -> Array:
    """Draw from `target` by rejection, and differentiate through the accepted proposal.

    Each attempt draws `e ~ noise`, and accepts `x = transform(e)` with probability
    `p(x) / (bound q(x))`. The accepted `e` has the density `s(e) p(x) / q(x)`, so

        d E[k(x)] = E[k'(x) dx + k(x) d log(s(e) p(x) / q(x))]

    Unbiased if what follows is continuous in `x`, and `proposal` is the distribution of
    `transform(e)`. Where the target has a hard edge that proposals cross, the formula would miss
    the mass that crosses it, and the target's own score is used. It takes one run, and about
    `bound` attempts. A violated bound is a `ParameterError`, as are 100,000 rejections. Naesseth,
    Ruiz, Linderman and Blei (2017), "Reparameterization Gradients through Acceptance-Rejection
    Sampling Algorithms".
    """
    function("The `transform` of `reparam_reject`", transform)
    s, p, q = map(as_distribution, (noise, target, proposal))
    rule = Rejection(s, transform, p, q, incidental(as_float(bound)))
    return repeat(lambda: draw(rule), as_shape(shape))


class Rejection(Strategy):
    name, pathwise, elementwise, first_order = "reparam_reject", True, False, True
    static = ("_shape", "unknown_edge")

    def __init__(
        self, s: Distribution, h: Callable[[Any], Array], p: Distribution, q: Distribution, m: Array
    ) -> None:
        if p.discrete:
            raise cannot_serve(self.name, p, "a continuous target", "`sample` or `reinforce`")
        self.s, self.d, self.q, self.bound = s, p, q, m
        self.h = Closure(h, s.draw_type())
        shapes = [x.shape for x in (self.h.out_type, p.draw_type(), q.draw_type())]
        if len(set(shapes)) > 1:
            what = "The transform, the target and the proposal of `reparam_reject` draw shapes"
            raise ParameterError(here(f"{what} {shapes}. Give them one shape."))
        # Elements are accepted one by one if they are independent, and all together otherwise.
        alike = s.batch_shape == p.batch_shape == q.batch_shape
        apart = alike and keeps_elements_apart(self.h, s.draw_type(), len(s.batch_shape))
        self._shape = p.batch_shape if apart else ()
        self.unknown_edge = not (p.pathwise or p.has_quantiles)  # A mixture of uniforms.
        if not p.elementwise:
            self.unknown_edge = has_jump(p.log_density, p.draw_type())

    @property
    def shape(self) -> Shape:  # type: ignore[override]
        return self._shape

    @property
    def conditions(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*self.s.conditions, *self.d.conditions, *self.q.conditions, *_CONDITIONS)

    def noise(self) -> Noise:
        return KEY

    def _log_ratio(self, x: Array) -> Array:
        return self.per_element(self.d.log_density(x)) - self.per_element(self.q.log_density(x))

    def _accepted(self, key: Array, valid: Array) -> tuple[Any, Array, Array]:
        """The noise that is accepted, whether the bound held, and whether there is one."""
        log_bound = jnp.log(self.bound if self.shape else self.bound.prod())

        def attempt(state: Any) -> Any:
            count, e, held, done = state
            noise, u = generate(jax.random.fold_in(key, count), (self.s.noise(), Noise(self.shape)))
            new = self.s.from_noise(noise)
            excess = self._log_ratio(self.h(new)) - log_bound
            e = jax.tree.map(lambda a, b: where_lanes(done, a, b), e, new)
            return count + 1, e, held & ~jnp.any(excess > _SLACK), done | (jnp.log(u) < excess)

        blank = jax.tree.map(jnp.zeros_like, self.s.draw_type())
        state = 0, blank, jnp.all(self.bound > 0), jnp.zeros(self.shape, bool)
        going = lambda x: (x[0] < MAX_ATTEMPTS) & x[2] & ~x[3].all() & valid
        return lax.while_loop(going, attempt, state)[1:]

    def _has_hard_edge(self, x: Array) -> Array:
        """Whether proposals cross an end of the support at which they are still accepted."""
        hard = jnp.full(self.shape, self.unknown_edge)
        for end, inward in zip(self.d.support(), (1, -1), strict=True):
            end = jnp.broadcast_to(jnp.asarray(end, x.dtype), x.shape)
            step = inward * jnp.maximum(1e-20, 1e-6 * jnp.abs(end))
            crossed = self.per_element(self.q.log_density(end - step)) > -jnp.inf
            soft = (self._log_ratio(end + step) < -12) & (x.shape == self.shape or x.size == 1)
            hard |= jnp.isfinite(end).any() & crossed & ~soft
        return hard

    def draw(self, noise: Array, choice: Array) -> Outcome:
        fixed = lax.stop_gradient(self)
        holds = [*self.s.holds(), *self.d.holds(), *self.q.holds()]
        e, held, done = fixed._accepted(noise, jnp.array([True, *map(jnp.all, holds)]).all())
        x = self.h(e)
        hard = fixed._has_hard_edge(x)
        x = where_lanes(hard, lax.stop_gradient(x), x)
        correction = self.per_element(self.s.log_density(e)) - self.per_element(
            self.q.log_density(x)
        )
        score = self.per_element(self.d.log_density(x)) + jnp.where(hard, 0, correction)
        return Outcome(x, score, fault=first_fault([*holds, held, done]))

    def smooth_parts(self, noise: Any, value: Any) -> Any:
        e = lax.optimization_barrier(jax.tree.map(jnp.zeros_like, self.s.draw_type()))
        return self.h(e), self.d.density_parts(value), self.s.density_parts(e)

    def scored_leaves(self) -> Sequence[bool]:
        return [True] * len(jax.tree.leaves(self))

    def held(self) -> Strategy:
        return _Fixed.like(self)

    def plain(self) -> Strategy:
        return _Unscored.like(self)


class _Unscored(Rejection):
    """The same sampler, for one simulated run."""

    @classmethod
    def like(cls, rule: Rejection) -> "_Unscored":
        self = object.__new__(cls)
        vars(self).update(vars(rule))
        return self

    def scored_leaves(self) -> Sequence[bool]:
        return ()

    def jumps(self) -> Any:
        return [NOT_PATHWISE] * len(jax.tree.leaves(self))


class _Fixed(_Unscored):
    """The same sampler, for a value that `stop_gradient` holds fixed."""

    def jumps(self) -> Any:
        return ()

    def draw(self, noise: Array, choice: Array) -> Outcome:
        return super().draw(noise, choice)._replace(score=None)
