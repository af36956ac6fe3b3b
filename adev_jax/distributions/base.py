"""What all distributions share."""

from collections.abc import Callable
from functools import reduce
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from adev_jax.core.arrays import Shape, as_float, is_concrete, is_inexact
from adev_jax.core.load import ASSUME_SMOOTH
from adev_jax.core.noise import KEY, Noise, generate, repeated, types_of
from adev_jax.core.source import here
from adev_jax.core.staging import promoting
from adev_jax.core.struct import Struct
from adev_jax.core.tangents import incidental
from adev_jax.distributions.precision import is_narrow, widened
from adev_jax.distributions.repeating import ShapeLike, as_shape, repeat
from adev_jax.errors import ParameterError, UnsupportedError

TINY = 1e-300
"""Stands for an open bound at zero."""


class _Moment:
    """A property that a subclass may still set, as an attribute of its own."""

    def __init__(self, index: int, doc: str) -> None:
        self.index, self.__doc__ = index, doc

    @promoting()
    def __get__(self, d: "Distribution | None", owner: type) -> Any:
        from adev_jax.distributions.summaries.moments import moments  # It imports every family.

        return self if d is None else d._summary(moments(d)[self.index], d.draw_type().shape)


class Distribution(Struct):
    """A distribution, as a transform of plain noise.

    `sample`, `log_prob`, `cdf`, `mean`, `variance` and `entropy` are public. The other members
    serve the strategies.
    """

    static: ClassVar[tuple[str, ...]] = ("batch_shape", "narrow")
    batch_shape: Shape
    """The shape of the independent elements."""
    narrow: Any = None
    """The dtype of half-precision parameters. They are held wider, and only results are rounded."""
    elementwise = True
    """Whether each leaf leads with the batch axes, and feeds only its own element."""
    bounds = (-float("inf"), float("inf"))
    discrete = False
    pathwise = True
    """Whether `from_noise` is continuous in the parameters."""
    partly_pathwise = False
    """Whether `partly_along_path` serves it."""
    has_quantiles = False
    """Whether a draw can follow its quantile, by a CDF, though its sampler is not built to."""
    cuts_its_path = False
    """Whether its sampler holds a parameter fixed with `stop_gradient`."""
    scored_at_value = True
    """Whether `log_density` at a draw is a sound score, however the draw is rounded."""
    has_atoms = False
    """Whether some values have a mass of their own, though it is not `discrete`."""
    knows_support = True
    """Whether it fills `pieces`, and does not merely lie inside them."""
    scorable: Callable[[], Array] | None = None
    """Whether `scored` is accurate at these parameters, if there are some at which it is not."""
    conditions: tuple[str, ...] = ()
    support_size: int | None = None
    """How many values one element takes, if that is finite and known."""

    @property
    def name(self) -> str:
        """The name to use in messages."""
        return type(self).__name__

    @promoting()
    def sample(self, key: Array, shape: ShapeLike = ()) -> Any:
        """One draw, or independent ones along the leading axes `shape`."""
        d, lanes = self.in_lanes(as_shape(shape))
        one = lambda noise: d.checked(d.from_noise(noise), event_axes=True)
        x = repeat(one, lanes, generate(key, repeated(d.noise(), lanes)))
        return x if self.narrow is None or self.discrete else x.astype(self.narrow)

    @promoting()
    def log_prob(self, x: Any) -> Array:
        """The log density or log mass of each element of `x`; `-inf` outside the support."""
        x = jnp.asarray(x)
        return self._rounded(self.checked(self.log_density(self.canonical(widened(x)))), x)

    @promoting()
    def cdf(self, x: ArrayLike) -> Array:
        """The probability that each element is at most `x`."""
        x = as_float(x)
        return self._rounded(self.checked(self.cumulative(widened(x))), x)

    mean = _Moment(0, "The mean of a draw, where it has a closed form.")
    variance = _Moment(1, "The variance of each entry of a draw, where it has a closed form.")

    @promoting()
    def entropy(self) -> Array:
        """The entropy of each element, in nats, where it has a closed form."""
        from adev_jax.distributions.summaries.entropies import entropy

        return self._summary(entropy(self), self.batch_shape)

    def noise(self) -> Any:
        """The noise that one draw takes."""
        return Noise(self.batch_shape)

    def draw_type(self) -> Any:
        """The shapes and dtypes of one draw."""
        noise = types_of(self.noise())
        return jax.eval_shape(lambda d, noise: d.from_noise(noise), self, noise)

    def broadcast(self, shape: Shape) -> Self:
        """An elementwise distribution, with its batch broadcast against `shape`."""
        rank, shape = len(self.batch_shape), broadcast_shapes(self.name, self.batch_shape, shape)
        wide = jax.tree.map(lambda x: jnp.broadcast_to(x, shape + x.shape[rank:]), self)
        parts: list[Distribution] = [wide]
        for part in parts:
            part.batch_shape = shape + part.batch_shape[rank:]
            parts += [x for x in vars(part).values() if isinstance(x, Distribution)]
        return wide

    def in_lanes(self, shape: Shape) -> tuple[Self, Shape]:
        """What to draw, and in which lanes of `vmap`, for leading axes of independent draws.

        A count takes them into its batch: a key for each lane would make it five times as slow.
        """
        if shape and self.discrete and self.elementwise and KEY in jax.tree.leaves(self.noise()):
            return self.broadcast(shape + self.batch_shape), ()
        return self, shape

    def from_noise(self, noise: Any) -> Any:
        """The draw that this noise stands for."""
        raise NotImplementedError

    def along_path(self, noise: Any) -> Any:
        """The draw for pathwise strategies."""
        return self.from_noise(noise)

    def partly_along_path(self, noise: Any) -> tuple[Any, Array]:
        """A draw whose tangent has part of the derivative, and a score that has the rest."""
        return self.along_path(noise), jnp.zeros(self.batch_shape)

    def scored(self, noise: Any) -> tuple[Any, Array]:
        """A draw without a tangent, and its log density."""
        x = lax.stop_gradient(self).from_noise(noise)
        return x, self.log_density(x)

    def canonical(self, x: Array) -> Array:
        """The value in the support that `x` is another name for."""
        return x

    def log_density(self, x: Any) -> Array:
        """`log_prob` without the check of the parameters."""
        raise NotImplementedError

    def cumulative(self, x: Array) -> Array:
        """`cdf` without the check of the parameters."""
        raise UnsupportedError(here(f"{self.name} has no CDF. Use `log_prob`, or draw from it."))

    def outcome(self, index: Array) -> tuple[Array, Array]:
        """The value of each element that has this index in a finite support, and its mass.

        A masked value is replaced by a possible one with mass zero, so its cost is never read.
        """
        raise NotImplementedError

    def holds(self) -> list[Array]:
        """Whether each of `conditions` holds, in arrays that lead with the batch axes."""
        return []

    def support(self) -> tuple[Any, Any]:
        """The ends of the support."""
        return self.bounds

    def pieces(self) -> tuple[Array, Array]:
        """Intervals whose union holds each entry of a draw: their ends, along a last axis."""
        shape = self.draw_type().shape
        low, high = (jnp.broadcast_to(as_float(end), shape)[..., None] for end in self.support())
        return low, high

    def bulk(self) -> tuple[Array, Array] | None:
        """An interval over which the density is substantial, if the CDF is accurate."""
        return None

    def density_parts(self, x: Any) -> Any:
        """The functions of the parameters that jump or have a kink if the density at `x` does."""
        ends = [end for end in self.support() if isinstance(end, Array)]
        return [x < end for end in ends]

    def path_parts(self, noise: Any) -> Any:
        """The functions of the parameters that jump if `along_path` does."""
        return ()

    def closed(self) -> "Distribution":
        """The same distribution, with every array that it reads as a leaf."""
        return self

    def checked(self, result: Any, event_axes: bool = False) -> Any:
        """Raise for a parameter outside its domain or, under `jit`, make its elements NaN."""
        with jax.named_scope(ASSUME_SMOOTH):
            holds, rank = self.holds(), len(self.batch_shape)
        if is_concrete(holds):
            for ok, condition in zip(holds, self.conditions, strict=True):
                if not np.all(ok):
                    raise ParameterError(here(condition))
            return result
        valid = reduce(jnp.logical_and, (ok.all(range(rank, ok.ndim)) for ok in holds))

        def poisoned(x: Array) -> Array:
            factor = jnp.where(valid, 1, jnp.array(jnp.nan, x.dtype))
            return x * (
                jnp.expand_dims(factor, range(valid.ndim, x.ndim)) if event_axes else factor
            )

        return jax.tree.map(lambda x: poisoned(x) if is_inexact(x) else x, result)

    def _summary(self, x: Array, shape: Shape) -> Array:
        x = self.checked(jnp.broadcast_to(x, shape), event_axes=True)
        return x if self.narrow is None else x.astype(self.narrow)

    def _rounded(self, result: Array, x: Array) -> Array:
        """A function of `x` and the parameters, in the dtype that they promote to."""
        return result if self.narrow is None else result.astype(jnp.result_type(self.narrow, x))

    @promoting()
    def _working_dtype(self, *parameters: Array) -> Any:
        """The dtype to hold parameters in, which has at least single precision."""
        dtype: Any = jnp.result_type(*parameters)
        if is_narrow(dtype):
            self.narrow, dtype = dtype, jnp.float32
        return dtype

    def _set_parameters(self, **parameters: ArrayLike) -> None:
        """Store scalar parameters with one float dtype, and with as many axes as the batch."""
        arrays = {name: as_float(x) for name, x in parameters.items()}
        self.batch_shape = broadcast_shapes(self.name, *(x.shape for x in arrays.values()))
        dtype = self._working_dtype(*arrays.values())
        for name, x in arrays.items():
            setattr(self, name, lax.broadcast_to_rank(x.astype(dtype), len(self.batch_shape)))


def broadcast_shapes(name: str, *shapes: Shape) -> Shape:
    """The common batch shape of a distribution's parameters."""
    try:
        return jnp.broadcast_shapes(*shapes)
    except ValueError:
        message = f"The parameters of {name} have batch shapes {shapes}, which do not broadcast."
        raise ParameterError(here(message)) from None


def exactly_one(name: str, **options: Any) -> None:
    """Refuse unless exactly one way of giving a parameter is used."""
    if sum(x is not None for x in options.values()) != 1:
        raise ParameterError(here(f"Give {name} exactly one of `{'` and `'.join(options)}`."))


def positive(x: Array) -> Array:
    """Whether `x` is above zero and finite."""
    return (x > 0) & (x < jnp.inf)


def on_support(inside: Array, x: Array, safe: float, fn: Callable[[Array], Array]) -> Array:
    """`fn(x)` inside and `-inf` outside, with no NaN in the derivative."""
    return jnp.where(inside, fn(jnp.where(incidental(inside), x, safe)), -jnp.inf)


POSITIVE = "must be positive and finite. Pass a free parameter through `softplus` or `exp`."
