"""The exact marginal likelihood of a program with finite draws."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array

from adev_jax.analysis.chains.obstacles import Obstacle
from adev_jax.core.checks import function
from adev_jax.core.source import here
from adev_jax.core.staging import marked_jit, promoting
from adev_jax.engine.chains import evidence
from adev_jax.errors import ParameterError, UnsupportedError
from adev_jax.estimators.program import trace_loss

_INSTEAD = (
    "A continuous draw can be made before `log_evidence`, and passed in. Otherwise estimate the "
    "evidence with `smc_log_evidence`, or bound it by a `logsumexp` of importance weights."
)


def log_evidence(program: Callable[..., Any], *args: Any) -> Array:
    """`log E[exp(program(*args))]`, exactly, as a plain array.

    The program returns a log likelihood, to which `add_cost` adds. Every draw must have a finite
    support, and is summed out, whatever its strategy. A `scan` whose carry takes at most 4,096
    values costs time linear in its steps, and elements that never meet cost time linear in their
    number. The result can be mapped, differentiated to any order, and used inside a loss. It is NaN
    if a draw can be made with invalid parameters.

    Examples:
        >>> import jax.numpy as jnp, adev_jax as aj
        >>> def program(y):
        ...     mean = jnp.where(aj.sample(aj.Bernoulli(0.5)), 1.0, -1.0)
        ...     return aj.Normal(mean, 1.0).log_prob(y)
        >>> round(float(aj.log_evidence(program, 0.0)), 4)
        -1.4189
    """
    function("The program of `log_evidence`", program)
    block, inputs, _ = trace_loss(lambda: program(*args))
    result = block.outs[0]
    if result.shape or not jnp.issubdtype(result.dtype, jnp.floating):
        got = f"{result.dtype}{list(result.shape)}"
        remedy = "Take its `sum`, or put `log_evidence` under `jax.vmap`."
        raise ParameterError(here(f"A log likelihood must be a real scalar, not {got}. {remedy}"))
    try:
        with promoting():
            return marked_jit(partial(evidence.log_evidence, block), "log_evidence")(inputs)
    except Obstacle as obstacle:
        problem = "`log_evidence` cannot sum out the draws of this program."
        raise UnsupportedError(f"{problem} {obstacle}\n{_INSTEAD}") from None
