"""The `Estimator` type and its arithmetic."""

import operator
from collections.abc import Callable
from typing import Any, NoReturn

import jax
from jax import Array
from jax.typing import ArrayLike

from adev_jax.core.arrays import as_float
from adev_jax.core.compat import current_traceback
from adev_jax.core.primitives import drawing_for
from adev_jax.core.source import here
from adev_jax.errors import UnsupportedError

NOT_AN_ARRAY = (
    "An `Estimator` is not an array. A nonlinear function of a noisy estimate is biased, because "
    "E[f(x)] is not f(E[x]). Use `+`, `-`, `*` and `aj.exp` on estimators, divide only by plain "
    "values, and return the estimator from the program. To choose between two, write "
    "`b * e1 + (1 - b) * e2`."
)


def _biased(*_: Any, **__: Any) -> NoReturn:
    raise UnsupportedError(here(NOT_AN_ARRAY))


def _arithmetic(op: Callable[[Array, Array], Array], flip: bool = False) -> Any:
    def method(self: "Estimator", other: "Estimator | ArrayLike") -> "Estimator":
        a, b = (exact(other), self) if flip else (self, exact(other))
        return _kind(self, other)(lambda: op(run(a), run(b)))

    return method


class Estimator:
    """A random variable that stands for its mean. Make one with `expect` or `exact`.

    Each use is an independent run, so `e * e` estimates the square of the mean. Sums, differences
    and products with estimators or arrays are estimators, as are quotients by arrays.
    """

    def __init__(self, sampler: Callable[[], Array]) -> None:
        self._sampler, self._made_at = sampler, current_traceback()

    __add__, __radd__ = _arithmetic(operator.add), _arithmetic(operator.add, flip=True)
    __sub__, __rsub__ = _arithmetic(operator.sub), _arithmetic(operator.sub, flip=True)
    __mul__, __rmul__ = _arithmetic(operator.mul), _arithmetic(operator.mul, flip=True)

    def __neg__(self) -> "Estimator":
        return _kind(self)(lambda: -run(self))

    def __truediv__(self, other: ArrayLike) -> "Estimator":
        if isinstance(other, Estimator):
            _biased()
        return _kind(self)(lambda: run(self) / other)

    __rtruediv__ = __pow__ = __rpow__ = __abs__ = __mod__ = __floordiv__ = _biased
    __lt__ = __le__ = __gt__ = __ge__ = __bool__ = __float__ = __array__ = _biased
    __array_ufunc__ = None  # NumPy then leaves `array * estimator` to `__rmul__`.


# JAX flattens its arguments, so this is what explains `jnp.log(estimator)`.
jax.tree_util.register_pytree_node(Estimator, _biased, _biased)


class ConsistentEstimator(Estimator):
    """An estimator that claims only to converge, which any continuous function of it does too.

    So JAX may take one run of it for an array, as when `vmap` or `lax.map` returns it. Arithmetic
    with an unbiased estimator gives a plain `Estimator`, which JAX still may not.
    """


# A transform flattens its result while it is still tracing, so each lane or step draws its own.
jax.tree_util.register_pytree_node(
    ConsistentEstimator, lambda e: ([run(e)], None), lambda _, x: x[0]
)


def _kind(*operands: Any) -> type[Estimator]:
    """The type of a result of arithmetic."""
    consistent = (isinstance(x, ConsistentEstimator) for x in operands if isinstance(x, Estimator))
    return ConsistentEstimator if all(consistent) else Estimator


def exact(x: "Estimator | ArrayLike") -> Estimator:
    """The estimator that always gives `x`."""
    if isinstance(x, Estimator):
        return x
    value = as_float(x)
    return Estimator(lambda: value)


def run(result: Any) -> Any:
    """What a program returns, with an estimator replaced by one fresh run of it."""
    if not isinstance(result, Estimator):
        return result
    with drawing_for(result._made_at):
        return result._sampler()
