"""Makes a NumPyro or Distrax distribution one of ours."""

from typing import Any

import jax
import jax.numpy as jnp

from adev_jax.core.arrays import is_concrete
from adev_jax.core.closure import Closure
from adev_jax.core.source import here
from adev_jax.core.staging import promoting
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.foreign import vetted
from adev_jax.distributions.foreign.compounds import converted
from adev_jax.distributions.foreign.recognise import comes_from, draw_type_of, is_a, nested
from adev_jax.distributions.foreign.twins import twin_of
from adev_jax.distributions.precision import is_narrow, widened
from adev_jax.errors import ParameterError, UnsupportedError


@promoting()
def as_distribution(d: Any) -> Distribution:
    """`d` as one of our distributions, with every array that it reads as a leaf."""
    if isinstance(d, Distribution):
        return d.closed()
    if not (comes_from("numpyro", d) or comes_from("distrax", d)):
        raise ParameterError(
            here(
                f"Expected a distribution, such as `Normal(0.0, 1.0)`, and got {type(d).__name__}. "
                "NumPyro and Distrax distributions work too, and `CustomDistribution` wraps others."
            )
        )
    if twin := twin_of(d):
        return twin
    for part in nested(d):
        if is_a(part, *vetted.UNFIT):
            reason = f"The `log_prob` of {type(part).__name__} is not that of one array of draws"
            raise UnsupportedError(here(f"{reason}. Draw from each distribution inside it."))
    if any(is_narrow(getattr(x, "dtype", bool)) for x in jax.tree.leaves(d)):
        d = jax.tree.map(widened, d)
    ours = converted(d, tuple(d.batch_shape))
    if limits := list(vetted.limits_of_scores(d)):
        ours.scorable = Closure(lambda: jnp.array([holds() for holds in limits]).all())
    return ours


@promoting()
def draw_dtype(d: Any) -> Any:
    """The dtype to round a draw to: that of its own library, or of half-precision parameters."""
    if isinstance(d, Distribution):
        return None if d.narrow is None or d.discrete else d.narrow
    # NumPyro has no sampler for a traced total without a stated maximum.
    totals = [x.total_count for x in nested(d) if getattr(x, "total_count_max", 0) is None]
    return draw_type_of(d).dtype if is_concrete(totals) else None
