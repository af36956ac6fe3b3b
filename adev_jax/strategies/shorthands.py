"""The primitives of the paper, by their names there."""

from jax import Array
from jax.typing import ArrayLike

from adev_jax.distributions.continuous import Normal
from adev_jax.distributions.counts import Geometric, Poisson
from adev_jax.distributions.gamma import Gamma
from adev_jax.distributions.repeating import ShapeLike
from adev_jax.distributions.trials import Bernoulli
from adev_jax.strategies.enum import enum
from adev_jax.strategies.implicit import implicit
from adev_jax.strategies.reinforce import reinforce
from adev_jax.strategies.reparam import reparam
from adev_jax.strategies.weak import weak


def flip_enum(p: ArrayLike, *, shape: ShapeLike = ()) -> Array:
    """`enum(Bernoulli(p))`."""
    return enum(Bernoulli(p), shape=shape)


def flip_reinforce(p: ArrayLike, *, shape: ShapeLike = ()) -> Array:
    """`reinforce(Bernoulli(p))`."""
    return reinforce(Bernoulli(p), shape=shape)


def normal_reparam(loc: ArrayLike, scale: ArrayLike, *, shape: ShapeLike = ()) -> Array:
    """`reparam(Normal(loc, scale))`."""
    return reparam(Normal(loc, scale), shape=shape)


def normal_reinforce(loc: ArrayLike, scale: ArrayLike, *, shape: ShapeLike = ()) -> Array:
    """`reinforce(Normal(loc, scale))`."""
    return reinforce(Normal(loc, scale), shape=shape)


def geometric_reinforce(p: ArrayLike, *, shape: ShapeLike = ()) -> Array:
    """`reinforce(Geometric(p))`."""
    return reinforce(Geometric(p), shape=shape)


def poisson_weak(rate: ArrayLike, *, shape: ShapeLike = ()) -> Array:
    """`weak(Poisson(rate))`."""
    return weak(Poisson(rate), shape=shape)


def gamma_implicit(concentration: ArrayLike, rate: ArrayLike, *, shape: ShapeLike = ()) -> Array:
    """`implicit(Gamma(concentration, rate))`."""
    return implicit(Gamma(concentration, rate), shape=shape)
