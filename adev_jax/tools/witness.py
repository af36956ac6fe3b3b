"""The verification condition of the paper's Section 5."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from adev_jax.core.arrays import as_float
from adev_jax.core.noise import count_words
from adev_jax.core.rule import Setting
from adev_jax.core.staging import marked_jit, promoting
from adev_jax.engine.integrand import Integrand
from adev_jax.errors import ParameterError
from adev_jax.tools.check import checked_plan
from adev_jax.tools.listing import listing
from adev_jax.transforms.arguments import Arguments


class Witness:
    """What `witness` returns. `w(theta, s)` is `(h, dh)`, and `str(w)` is the source of `h`."""

    num_seeds: int
    """The length of `s`."""

    def __init__(self, loss: Callable[..., Any], arguments: Arguments) -> None:
        plan, self._closed_over = checked_plan(loss, arguments, Setting(crosses=False))
        if plan.block.outs[0].shape:
            raise ParameterError("A witness needs a scalar loss. Take its `sum` or `mean`.")
        self._arguments, self._integrand = arguments, Integrand(plan)
        self._both = marked_jit(promoting()(jax.value_and_grad(self._height)), "witness")
        self.num_seeds = count_words(self._integrand.seeds)

    def __call__(self, theta: Any, s: ArrayLike) -> tuple[Array, Any]:
        s = as_float(s)
        if s.shape != (self.num_seeds,):
            shapes = f"must have shape ({self.num_seeds},), not {s.shape}"
            raise ParameterError(f"The seeds {shapes}. Use `jax.vmap` for many points.")
        height, slopes = self._both(self._arguments.tangents(theta, "theta"), s)
        return height, self._arguments.like_theta(slopes)

    def __repr__(self) -> str:
        names = [name.strip("`") for name in self._arguments.names(len(self._arguments.leaves))]
        return listing(self._integrand, names + [f"free{i}" for i in range(len(self._closed_over))])

    def _height(self, parameters: list[Array], s: Array) -> Array:
        requests, tree = jax.tree.flatten(self._integrand.seeds)
        pieces = jnp.split(s, np.cumsum([x.words for x in requests], dtype=int))
        seeds = jax.tree.unflatten(
            tree, [x.reshape(r.shape) for x, r in zip(pieces, requests, strict=False)]
        )
        inputs = self._arguments.replaced(parameters)
        return self._integrand([*inputs, *self._closed_over], seeds)[0]


def witness(loss: Callable[..., Any], theta: Any, *args: Any, **kwargs: Any) -> Witness:
    """The function whose regularity the unbiasedness of the gradient rests on.

    `w(theta, s)` returns `(h, dh)` for real seeds `s` of shape `(w.num_seeds,)`. Over all `s`, they
    integrate to the mean of the loss and to its gradient. Finite draws are summed out. The gradient
    estimate is unbiased if `dh` is locally dominated: near each `theta`, some integrable function
    of `s` bounds `|dh|`. `str(w)` is source to check that on.

    Examples:
        >>> import adev_jax as aj
        >>> print(aj.witness(lambda mu: aj.normal_reparam(mu, 2.0) ** 2, 0.5))
        def h(theta, s):
            weight = 1.0
            x1 = theta + 2.0 * s[0]
            weight *= normal_pdf(s[0])
            return weight * x1 ** 2
    """
    return Witness(loss, Arguments(theta, args, kwargs))
