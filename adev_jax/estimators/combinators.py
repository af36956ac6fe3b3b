"""Ways to build an estimator from others that plain arithmetic cannot express."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from adev_jax.core.arrays import as_float, default_int
from adev_jax.core.checks import function, whole_number
from adev_jax.core.noise import KEY, Noise
from adev_jax.core.primitives import draw
from adev_jax.core.rule import Outcome, Rule, first_fault
from adev_jax.core.tangents import incidental
from adev_jax.distributions.counts import poisson
from adev_jax.estimators.estimator import Estimator, exact, run
from adev_jax.estimators.expect import expect


def random_sum(a: Estimator | ArrayLike, b: Estimator | ArrayLike) -> Estimator:
    """Estimate `a + b` as twice one of them, picked by a fair coin. Only that one is run."""
    parts = exact(a), exact(b)

    def one_of_two() -> Array:
        # Each is given the shape and dtype of the sum.
        zero = jnp.zeros_like(jax.eval_shape(lambda: run(parts[0] + parts[1])))
        branches = [lambda part=part: zero + run(part) for part in parts]
        return 2 * lax.switch(draw(_Indices(2, ())), branches)

    return Estimator(one_of_two)


def exp(e: Estimator | ArrayLike, rate: ArrayLike = 2.0) -> Estimator:
    """Estimate the exponential of the mean of `e`, without truncating its series.

        exp(E[e]) = E[exp(rate) prod_{i < n} e_i / rate],  n ~ Poisson(rate)

    It runs `e` about `rate` times. The variance is least with `rate` near the root mean square of
    `e`; for a mean near `m`, write `exp(e - m + rate) * jnp.exp(m - rate)`.
    """
    inner, fixed = exact(e), incidental(as_float(rate))

    def product() -> Array:
        start = jnp.exp(fixed) * jnp.ones_like(jax.eval_shape(lambda: run(inner)))
        return lax.fori_loop(0, draw(_Terms(fixed)), lambda _, x: x * run(inner) / fixed, start)

    return Estimator(product)


def minibatch(size: int, batch: int, f: Callable[[Array], Any]) -> Estimator:
    """Estimate the sum of `E[f(i)]` over `i in range(size)`, from `batch` random indices.

    The indices are drawn with replacement, and the cost does not depend on `size`. `batch=0` takes
    every index once. `f` is a program, and each term has its own draws and its own continuation.

    Examples:
        >>> import jax, jax.numpy as jnp, adev_jax as aj
        >>> data = jnp.ones(1000)
        >>> loss = lambda w: aj.minibatch(1000, 10, lambda i: w * data[i])
        >>> float(aj.grad_estimate(loss)(0.0, jax.random.key(0)))
        1000.0
    """
    size = whole_number("The `size` of `minibatch`", size, least=0)
    batch = whole_number("The `batch` of `minibatch`", batch, least=0)
    function("The `f` of `minibatch`", f)
    if size == 0:
        return exact(0.0)

    def scaled_sum() -> Array:
        indices = draw(_Indices(size, (batch,))) if batch else jnp.arange(size)
        return jax.vmap(lambda i: run(expect(f, i)))(indices).sum(0) * (size / len(indices))

    return expect(scaled_sum)


def baseline(program: Callable[[], Any], b: ArrayLike) -> Estimator:
    """Estimate `E[program()]` as `E[program() - b] + b`, which has less variance for a good `b`."""
    function("The program of `baseline`", program)
    guess = incidental(as_float(b))
    return expect(lambda: _minus(as_float(run(program())), guess)) + guess


@jax.custom_jvp
def _minus(x: Array, b: Array) -> Array:
    """A difference that is not split into terms, which would take `b` away again."""
    return x - b


_minus.defjvp(lambda primals, tangents: (_minus(*primals), tangents[0] - tangents[1]))


class _Indices(Rule):
    """Uniform integers below `size`."""

    name, static = "index", ("size", "shape")

    def __init__(self, size: int, shape: tuple[int, ...]) -> None:
        self.size, self.shape = size, shape

    def noise(self) -> Noise:
        return KEY

    def draw(self, noise: Array, choice: Array) -> Outcome:
        return Outcome(jax.random.randint(noise, self.shape, 0, self.size))

    def integrand(self) -> Rule:
        return _EveryIndex(self.size, self.shape)


class _EveryIndex(_Indices):
    @property
    def branches(self) -> int:  # type: ignore[override]
        return self.size

    def noise(self) -> Any:
        return ()

    def draw(self, noise: Any, choice: Array) -> Outcome:
        return Outcome(choice.astype(default_int()), weight=jnp.ones(self.shape))

    def formula(self, given: str, x: str, show: Any) -> tuple[str, str]:
        return given, f"1 / {self.size}"


class _Terms(Rule):
    """How many factors the estimator of `exp` takes. Its mean does not depend on the rate."""

    name, conditions = "exp", ("The `rate` of `exp` must be one number, above 0 and below 80.",)

    def __init__(self, rate: Array) -> None:
        self.rate = rate

    def noise(self) -> Noise:
        return KEY

    def draw(self, noise: Array, choice: Array) -> Outcome:
        valid = jnp.all((self.rate > 0) & (self.rate < 80)) & (self.rate.ndim == 0)
        count = poisson(noise, jnp.where(valid, self.rate.sum(), 0), ())
        return Outcome(count, fault=first_fault([valid]))
