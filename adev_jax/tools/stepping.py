"""One step of an Optax optimizer, on the parameters of `theta`."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array

from adev_jax.errors import ParameterError
from adev_jax.transforms.arguments import Arguments

_NO_LINE_SEARCH = (
    "This optimizer needs more than a gradient and a value, as a line search does ({}). At a fixed "
    "key, the estimate of the value is not the function whose gradient is estimated, so a search "
    "along it would mislead. Use one such as `optax.adam`, or `optax.lbfgs(rate, linesearch=None)`."
)


class Stepper:
    """An optimizer that sees pytrees like `theta`. An infinite entry, a masked logit, stays put."""

    def __init__(self, optimizer: Any, arguments: Arguments) -> None:
        if not hasattr(optimizer, "update"):
            raise ParameterError(
                "`optimizer` must be an Optax optimizer, such as `optax.adam(1e-2)`."
            )
        self._optimizer, self._arguments = optax.with_extra_args_support(optimizer), arguments

    def init(self, parameters: list[Array]) -> Any:
        """The first state of the optimizer."""
        return self._optimizer.init(self._where_finite(parameters, parameters))

    def step(self, parameters: list[Array], state: Any, value: Array, grad: Any) -> Any:
        """The next parameters, the next state, and whether the step was finite."""
        # JAX's gradient in a complex number is the conjugate of the way up.
        slopes = [x.conj() for x in self._arguments.parameters_of(grad)]
        grad, point = (self._where_finite(parameters, x) for x in (slopes, parameters))
        updates, state = self._update(grad, state, point, value=value)
        moved = self._arguments.parameters_of(optax.apply_updates(point, updates))
        finite = jnp.stack([jnp.isfinite(x).all() for x in (value, *moved)]).all()
        kept = jax.tree.map(lambda old, new: jnp.where(jnp.isinf(old), old, new), parameters, moved)
        return kept, state, finite

    def _update(self, *args: Any, **extra: Array) -> Any:
        try:
            return self._optimizer.update(*args, **extra)
        except TypeError as error:
            # Some optimizers are of the type that takes extra arguments, and take none.
            if extra and "unexpected keyword argument 'value'" in str(error):
                return self._update(*args)
            if "required keyword-only" in str(error):
                raise ParameterError(_NO_LINE_SEARCH.format(error)) from None
            raise

    def _where_finite(self, parameters: list[Array], values: list[Array]) -> Any:
        pairs = zip(parameters, values, strict=True)
        return self._arguments.like_theta([jnp.where(jnp.isinf(x), 0, y) for x, y in pairs])
