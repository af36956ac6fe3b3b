"""Takes apart a foreign distribution that is built from others, so that each part has a twin."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from adev_jax.core.arrays import Shape
from adev_jax.distributions.base import Distribution
from adev_jax.distributions.categorical import Categorical
from adev_jax.distributions.foreign import latent
from adev_jax.distributions.foreign.ends import with_finite_ends
from adev_jax.distributions.foreign.mapped import Grouped, Mapped
from adev_jax.distributions.foreign.recognise import comes_from, is_a, law_of, parts_of
from adev_jax.distributions.foreign.steps import steps_of, through, transformed
from adev_jax.distributions.foreign.supports import has_edges
from adev_jax.distributions.foreign.twins import given_chances, twin_of
from adev_jax.distributions.foreign.wrapped import Wrapped
from adev_jax.distributions.mixture import Mixed
from adev_jax.distributions.precision import pair, widened
from adev_jax.distributions.stacked import Stacked


def converted(d: Any, shape: Shape) -> Distribution:
    """`d`, with its batch broadcast to `shape`."""
    if twin := twin_of(d):
        return _grouped(twin.broadcast(shape + twin.batch_shape[len(d.batch_shape) :]), shape)
    take_apart = _COMPOUNDS.get(law_of(d))
    if ours := take_apart and take_apart(d, shape):
        return ours
    d = with_finite_ends(d)
    return Wrapped(d if tuple(d.batch_shape) == shape else d.expand(shape))


def _inner(d: Any, part: Any, shape: Shape) -> Distribution:
    """A part of `d`, whose batch starts with that of `d`."""
    return converted(part, shape + tuple(part.batch_shape)[len(d.batch_shape) :])


def _grouped(d: Distribution, shape: Shape) -> Distribution:
    return d if d.batch_shape == shape else Grouped(d, shape)


def _transformed(d: Any, shape: Shape) -> Distribution | None:
    [theirs] = parts_of(d)
    steps = steps_of(d.bijector if comes_from("distrax", d) else d.transforms)
    if tuple(theirs.batch_shape)[: len(d.batch_shape)] != tuple(d.batch_shape):
        # Distrax shares one base draw among the elements, though `log_prob` treats them apart.
        return Mapped(d, _grouped(converted(theirs, tuple(theirs.batch_shape)), ()), through(steps))
    base = _grouped(_inner(d, theirs, shape), shape)
    if base.has_quantiles and not base.partly_pathwise:
        return None
    onto = 0 if has_edges(theirs) else [*(step.onto for step in steps), False].index(False)
    if head := steps[:onto]:
        so_far = d if onto == len(steps) else transformed(theirs, head)
        base = Mapped(so_far, base, through(head), onto=True)
    if tail := steps[onto:]:
        base = Mapped(d, base, through(tail), monotone=all(step.monotone for step in tail))
    return base


def _by_logarithm(d: Any, shape: Shape) -> Distribution:
    base = latent.Latent(law_of(d), d).broadcast(shape)
    return Mapped(d, base, latent.FAMILIES[base.family].value, monotone=True)


def _one_hot(d: Any, shape: Shape) -> Distribution:
    index = Categorical(**given_chances(d))
    return Mapped(d, index, lambda x: jax.nn.one_hot(x, d.num_categories))


def _clipped(d: Any, shape: Shape) -> Distribution:
    clip = lambda x: jnp.clip(x, d._minimum, d._maximum)
    ours = Mapped(d, converted(d._distribution, shape), clip, monotone=True)
    ours.has_atoms = not ours.discrete
    return ours


def _quantized(d: Any, shape: Shape) -> Distribution:
    rounded = lambda x: jnp.clip(jnp.ceil(x), d.low, d.high)
    ours = Mapped(d, converted(d.distribution, shape), rounded, monotone=True)
    ours.discrete = True
    return ours


def _mixture(d: Any, shape: Shape) -> Distribution | None:
    numpyro = comes_from("numpyro", d)
    choice = twin_of(d.mixing_distribution if numpyro else d.mixture_distribution)
    if not isinstance(choice, Categorical):
        return None
    if is_a(d, "MixtureGeneral"):
        return _either(choice, d.component_distributions, shape)
    components = converted(parts_of(d)[0], (*shape, choice.support_size))
    return Mixed(choice, components, quantiles=numpyro)


def _either(choice: Categorical, parts: list[Any], shape: Shape) -> Mixed:
    ours = [
        x.broadcast(shape) if isinstance(x, Distribution) else converted(x, shape) for x in parts
    ]
    return Mixed(choice, Stacked(ours), quantiles=False)


def _coin(probs: Any) -> Categorical:
    return Categorical(pair(probs, 1 - widened(jnp.asarray(probs))))


def _with_zeros(d: Any, shape: Shape) -> Distribution | None:
    if is_a(d, "HurdleProbs") and d.support.is_discrete:
        return None
    logits = vars(d).get("gate_logits")
    gate = _coin(d.gate) if logits is None else Categorical(logits=pair(logits, jnp.zeros(())))
    return _either(gate, [Categorical(jnp.ones(1)), d.base_dist], shape)


_COMPOUNDS: dict[str, Callable[[Any, Shape], Distribution | None]] = {
    **dict.fromkeys(latent.FAMILIES, _by_logarithm),
    **dict.fromkeys(["FoldedDistribution", "Transformed", "TransformedDistribution"], _transformed),
    **dict.fromkeys(["HurdleProbs", "ZeroInflatedLogits", "ZeroInflatedProbs"], _with_zeros),
    **dict.fromkeys(["MixtureSameFamily", "_MixtureBase"], _mixture),
    "Clipped": _clipped,
    "ExpandedDistribution": lambda d, shape: converted(d.base_dist, shape),
    "Independent": lambda d, shape: _grouped(_inner(d, parts_of(d)[0], shape), shape),
    "MixtureOfTwo": lambda d, shape: _either(_coin(d._prob_a), parts_of(d), shape),
    "OneHotCategorical": _one_hot,
    "Quantized": _quantized,
}
