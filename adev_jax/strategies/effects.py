"""What a program can do besides drawing from a distribution."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
from jax import Array
from jax.typing import ArrayLike

from adev_jax.core.arrays import Shape, as_float
from adev_jax.core.checks import function
from adev_jax.core.load import ASSUME_SMOOTH
from adev_jax.core.noise import KEY, Noise
from adev_jax.core.primitives import cost_p, draw
from adev_jax.core.rule import Outcome, Rule
from adev_jax.core.source import here
from adev_jax.distributions.base import TINY
from adev_jax.distributions.continuous import Uniform
from adev_jax.distributions.repeating import ShapeLike, as_shape
from adev_jax.errors import ParameterError
from adev_jax.strategies.sample import Sample
from adev_jax.strategies.seeds import along_seeds

P = ParamSpec("P")
T = TypeVar("T")


def add_cost(c: ArrayLike, credit: bool = True) -> None:
    """Add `sum(c)` to the loss. A draw is never credited with a cost that is added before it.

    Args:
        c: The cost.
        credit: With `False`, the cost is differentiated as `jax.grad` would, at the draws that
            were made, and no score or rerun answers for it. That is the loss of a critic.
            Pathwise draws still carry its gradient, unless its inputs pass a `stop_gradient`.

    Examples:
        >>> import jax, adev_jax as aj
        >>> def loss(theta):
        ...     aj.add_cost(theta**2)
        ...     return theta
        >>> float(aj.grad_estimate(loss)(3.0, jax.random.key(0)))
        7.0
    """
    if not isinstance(credit, bool):
        raise ParameterError(here(f"`credit` must be Python's True or False, not {credit!r}."))
    cost_p.bind(as_float(c), credit=credit)


def uniform(shape: ShapeLike = ()) -> Array:
    """Uniform draws on (0, 1). They may be used freely, and compared with what moves."""
    return draw(_Raw(Noise(as_shape(shape))))


def random_key() -> Array:
    """A fresh JAX key, for dropout, Gymnax and other code that does its own sampling.

    What `jax.random` draws from it is plain noise, wherever that gives the right gradient.
    Elsewhere the call becomes a draw, as if it were made by `sample`. That is refused if its key
    may be used twice.

    Examples:
        >>> import jax, adev_jax as aj
        >>> simulator = lambda p, key: 4.0 * jax.random.bernoulli(key, p)
        >>> loss = lambda p: simulator(p, aj.random_key())
        >>> float(aj.grad_estimate(loss)(0.25, jax.random.key(0)))
        4.0
    """
    return draw(_Raw(KEY))


def assume_smooth(fn: Callable[P, T]) -> Callable[P, T]:
    """`fn`, exempt from the smoothness check. If it does jump, the gradient is biased.

    This vouches for the derivatives of `fn` too: a kink in it is not reported, and after a pathwise
    draw it biases a second derivative.
    """
    function("The argument of `assume_smooth`", fn)

    @wraps(fn)
    def exempt(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.named_scope(ASSUME_SMOOTH):
            return fn(*args, **kwargs)

    return exempt


class _Raw(Rule):
    """Hands its noise to the program."""

    static = ("request",)
    bounds = (TINY, 1 - 2**-53)

    def __init__(self, request: Noise) -> None:
        self.request = request

    @property
    def name(self) -> str:  # type: ignore[override]
        return "random_key" if self.request.kind == "key" else "uniform"

    @property
    def shape(self) -> Shape:  # type: ignore[override]
        return self.request.shape

    @property
    def may_pivot(self) -> bool:  # type: ignore[override]
        return self.request.kind == "uniform"

    @property
    def gives_keys(self) -> bool:  # type: ignore[override]
        return self.request.kind == "key"

    def stand_in(self, law: Any) -> Rule:
        return _Raw(law) if isinstance(law, Noise) else Sample(law)

    @property
    def law(self) -> Uniform | None:
        return Uniform(0.0, 1.0) if self.may_pivot else None

    def noise(self) -> Noise:
        return self.request

    def draw(self, noise: Any, choice: Array) -> Outcome:
        return Outcome(noise)

    def integrand(self) -> Rule:
        return along_seeds(self)
