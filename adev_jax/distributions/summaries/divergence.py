"""The Kullback-Leibler divergence, for the distributions of any library."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from adev_jax.core.arrays import Shape
from adev_jax.core.source import here
from adev_jax.core.staging import promoting
from adev_jax.distributions.base import Distribution, broadcast_shapes
from adev_jax.distributions.categorical import Categorical
from adev_jax.distributions.continuous import MultivariateNormal, Normal
from adev_jax.distributions.foreign.convert import as_distribution
from adev_jax.distributions.foreign.recognise import name_in_library
from adev_jax.distributions.foreign.twins import given_chances
from adev_jax.distributions.gamma import Dirichlet
from adev_jax.distributions.multinomial import Multinomial
from adev_jax.distributions.summaries.families import family_of
from adev_jax.distributions.summaries.pairs import BY_SAMPLING, PAIRS
from adev_jax.errors import ParameterError, UnsupportedError

_of_distrax_normal = lambda d: MultivariateNormal(d.mean(), d.covariance())
# These are drawn in their own way, so they have no twin.
_SAME_LAW: dict[str, Callable[[Any], Distribution]] = {
    "LowRankMultivariateNormal": lambda d: MultivariateNormal(d.loc, scale_tril=d.scale_tril),
    "MultivariateNormalDiagPlusLowRank": _of_distrax_normal,
    "MultivariateNormalFromBijector": _of_distrax_normal,
    "MultivariateNormalFullCovariance": _of_distrax_normal,
    "MultivariateNormalTri": _of_distrax_normal,
    "OneHotCategorical": lambda d: Multinomial(1, **given_chances(d)),
}


@promoting()
def kl_divergence(q: Any, p: Any) -> Array:
    """`E_q[log q(x) - log p(x)]` for each element, in closed form.

    It is infinite where `q` has mass and `p` has none. The batches broadcast. NumPyro's and
    Distrax's distributions work too, and their event axes are summed. A pair without a closed form
    is an `UnsupportedError`; two counts whose totals are traced and differ give NaN. Between
    NegativeBinomials whose totals move apart, only the first derivative is exact.

    Examples:
        >>> import adev_jax as aj
        >>> float(aj.kl_divergence(aj.Normal(2.0, 1.0), aj.Normal(0.0, 1.0)))
        2.0
    """
    (q, own), (p, other) = _converted(q), _converted(p)
    q, p = _beside(q, p), _beside(p, q)
    if (form := PAIRS.get((family_of(q), family_of(p)))) is None:
        reason = f"The library has no closed form for the divergence of {q.name} from {p.name}"
        raise UnsupportedError(here(f"{reason}. {BY_SAMPLING}"))
    shape = _common_batch(q, p)
    each = p.checked(q.checked(jnp.broadcast_to(form(q, p), shape)))
    total = each.sum(range(len(_event_shape(q)) - max(own, other), 0))
    narrow = q.narrow is not None and p.narrow is not None
    return total.astype(jnp.result_type(q.narrow, p.narrow)) if narrow else total


def _converted(d: Any) -> tuple[Distribution, int]:
    """One of our distributions, and the number of axes of one event of `d`."""
    if isinstance(d, Distribution):
        return d, len(_event_shape(d))
    return _SAME_LAW.get(name_in_library(type(d)), as_distribution)(d), len(d.event_shape)


def _event_shape(d: Distribution) -> Shape:
    is_a_vector = isinstance(d, Dirichlet | Multinomial | MultivariateNormal)
    return d.draw_type().shape[-1:] if is_a_vector else ()


def _beside(d: Distribution, other: Distribution) -> Distribution:
    """Independent normals become one vector, if the other is one."""
    if family_of(d) is not Normal or not isinstance(other, MultivariateNormal):
        return d
    wide: Any = d.broadcast(_event_shape(other))
    unit = jnp.eye(wide.batch_shape[-1], dtype=wide.loc.dtype)
    return MultivariateNormal(wide.loc, scale_tril=wide.scale[..., None] * unit)


def _common_batch(q: Distribution, p: Distribution) -> Shape:
    sizes = [d.support_size if isinstance(d, Categorical) else _event_shape(d) for d in (q, p)]
    if sizes[0] != sizes[1]:
        reason = f"The last axes of these {q.name}s have the sizes {sizes[0]} and {sizes[1]}"
        raise ParameterError(here(f"{reason}. A divergence needs the same size in both."))
    return broadcast_shapes("`kl_divergence`", q.batch_shape, p.batch_shape)
