"""A user's own primitive: a sampler, and a derivative rule that receives the continuation."""

from collections.abc import Callable, Sequence
from functools import partial, update_wrapper
from typing import Any, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from adev_jax.core.arrays import is_inexact
from adev_jax.core.checks import function
from adev_jax.core.closure import Closure
from adev_jax.core.noise import KEY, Noise
from adev_jax.core.primitives import draw
from adev_jax.core.rule import Cause, Outcome, Rule
from adev_jax.core.tangents import tangent_of
from adev_jax.strategies.base import NOT_PATHWISE
from adev_jax.strategies.probe import Probe

_NO_RULE = Cause("a primitive without a derivative rule", "Give it one with `defjvp`.")
_HIDDEN = Cause(
    "a primitive that closes over this value, so that its rule gets no tangent for it",
    "Pass the value as an argument of the primitive.",
)


class Primitive:
    """What `primitive` returns. Call it in a program, without the key."""

    def __init__(self, sampler: Callable[..., Any], smooth: bool) -> None:
        function("The sampler of `primitive`", sampler)
        update_wrapper(self, sampler)
        self._sampler, self._smooth = sampler, smooth
        self._rule: Callable[..., Any] | None = None

    def defjvp(self, rule: Callable[..., Any]) -> Callable[..., Any]:
        """Set `rule(key, primals, tangents, k)`, which returns `(loss, dloss)`."""
        function("The rule of `defjvp`", rule)
        self._rule = rule
        return rule

    def __call__(self, *args: Any) -> Any:
        primals = _Primals(args)
        name = getattr(self._sampler, "__name__", "primitive")
        sampler = Closure(lambda key: self._sampler(key, *args), KEY.type)
        if self._rule is None:
            return draw(_Sampled(name, sampler, _NO_RULE))
        sampler = Closure(
            lambda key, xs: self._sampler(key, *primals(xs)), KEY.type, primals.leaves
        )
        probe = Probe(self._rule, primals, sampler.out_type, self._smooth)
        return draw(_Custom(name, sampler, primals.leaves, probe, self._smooth))


@overload
def primitive(sampler: Callable[..., Any], *, smooth: bool = False) -> Primitive: ...
@overload
def primitive(*, smooth: bool = False) -> Callable[[Callable[..., Any]], Primitive]: ...
def primitive(sampler: Callable[..., Any] | None = None, *, smooth: bool = False) -> Any:
    """Make `sampler(key, *args)` a draw, whose derivative you give with `defjvp`.

    The rule gets a key, the arguments, their tangents and the continuation `k`, which runs the rest
    of the program: `loss, dloss = k(x)`. It returns its own `(loss, dloss)`, and must be linear in
    what `k` returns. It may call `k` several times, or under `vmap`: `m` calls at each of `n` draws
    take `m**n` runs. The one rule serves forward and reverse mode, for first derivatives.

    Args:
        sampler: What the draw means. `simulate` runs it.
        smooth: Whether the draw carries a tangent, as `k(x, dx)`.

    Examples:
        >>> import jax, adev_jax as aj
        >>> @aj.primitive
        ... def flip(key, p):
        ...     return jax.random.bernoulli(key, p)
        >>> @flip.defjvp
        ... def _(key, primals, tangents, k):
        ...     (p,), (dp,) = primals, tangents
        ...     (yes, dyes), (no, dno) = k(True), k(False)
        ...     return p * yes + (1 - p) * no, dp * (yes - no) + p * dyes + (1 - p) * dno
        >>> float(aj.grad_estimate(lambda p: 4.0 * flip(p))(0.25, jax.random.key(0)))
        4.0
    """
    return partial(Primitive, smooth=smooth) if sampler is None else Primitive(sampler, smooth)


class _Primals:
    """The arguments of a call. Arrays and Python floats are its `leaves`; the rest is static."""

    def __init__(self, args: tuple[Any, ...]) -> None:
        flat, self.tree = jax.tree.flatten(args)
        self.flat = [
            jnp.asarray(x) if isinstance(x, float | np.ndarray | np.generic) else x for x in flat
        ]
        self.leaves = [x for x in self.flat if isinstance(x, Array)]

    def __call__(self, leaves: Sequence[Array], tangent: bool = False) -> tuple[Any, ...]:
        """The arguments with other leaves; or their tangents, given those of the floats."""
        new = iter(leaves)

        def pick(x: Any) -> Any:
            if isinstance(x, Array) and (is_inexact(x) or not tangent):
                return next(new)
            if tangent:
                return jnp.zeros(jnp.shape(x)) if isinstance(x, Array | int) else None
            return x

        return jax.tree.unflatten(self.tree, map(pick, self.flat))


class _Sampled(Rule):
    """The sampler alone."""

    static = ("name", "cause")

    def __init__(self, name: str, sampler: Closure, cause: Cause, *args: Any) -> None:
        self.name, self.sampler, self.cause, self.args = name, sampler, cause, args

    def noise(self) -> Noise:
        return KEY

    def draw(self, noise: Array, choice: Array) -> Outcome:
        return Outcome(lax.stop_gradient(self.sampler(noise, *self.args)))

    def jumps(self) -> Sequence[Cause | None]:
        return [self.cause] * len(jax.tree.leaves(self))


class _Custom(Rule):
    """Each call of `k` is a branch, weighted by its coefficients in the rule's `dloss`."""

    static = ("name", "probe", "pathwise", "branches")
    first_order, representative = True, False

    def __init__(self, name: str, sampler: Closure, args: Any, probe: Probe, smooth: bool) -> None:
        self.name, self.probe, self.pathwise = name, probe, smooth
        self.args, self.closed_over, self.sampler = args, probe.closed_over, sampler
        self.branches, probe.closed_over = sum(probe.sizes), []

    def noise(self) -> Noise:
        return KEY

    def jumps(self) -> Sequence[Cause | None]:
        hidden = jax.tree.leaves((self.closed_over, self.sampler))
        return [None] * len(self.args) + [_HIDDEN] * len(hidden)

    def plain(self) -> Rule:
        return _Sampled(self.name, self.sampler, NOT_PATHWISE, self.args)

    def draw(self, noise: Array, choice: Array) -> Outcome:
        args, closed_over = lax.stop_gradient((self.args, self.closed_over))
        # Zeros that carry the tangents make each output below a zero that carries its tangent.
        tangents = [tangent_of(x) for x in self.args if is_inexact(x)]
        run = partial(self.probe, [noise, *args, *tangents, *closed_over])
        none = jnp.zeros((2, self.branches))
        control, (*calls, made) = run(none)
        by_loss, by_dloss = (run(none.at[i, choice].set(1))[0] - control for i in (0, 1))
        # A call in a branch that is not taken has no weight, and no argument of its own.
        leaves = [x[jnp.where(made[choice], choice, made.argmax())] for x in calls]
        size = len(leaves) // (1 + self.pathwise)
        for i, dx in enumerate(leaves[size:]):
            leaves[i] += dx if is_inexact(dx) else jnp.zeros_like(dx)
        value, share = (
            jax.tree.unflatten(self.probe.tree, leaves[:size]),
            lax.stop_gradient(by_dloss),
        )
        extra = control if self.probe.adds_control else None
        if self.branches > 1:
            return Outcome(value, weight=self.branches * (share + by_loss), control=extra)
        return Outcome(value, by_loss, share + by_loss * (1 - share), control=extra)
