"""Sorts the arguments of a call into those that are traced and those that are static."""

import re
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from adev_jax.core.arrays import is_inexact
from adev_jax.errors import ParameterError
from adev_jax.transforms import modules

_TRACED = (Array, float, np.ndarray, np.generic, complex)
_WANTS_A_KEY = (
    "The key of a transform is not passed on to the program. Give a simulator its own: "
    "`lambda theta: simulator(theta, adev_jax.random_key())`."
)


class Static(NamedTuple):
    """The part of a pytree that a compiled function is specialised to."""

    tree: Any
    leaves: tuple[tuple[type, Any] | None, ...]

    def merge(self, traced: Sequence[Any]) -> Any:
        """The pytree, with these in place of its traced leaves."""
        rest = iter(traced)
        return self.tree.unflatten([next(rest) if x is None else x[1] for x in self.leaves])


def partition(tree: Any) -> tuple[list[Any], Static]:
    """The arrays and Python floats of a pytree, and the rest."""
    leaves, structure = jax.tree.flatten(tree)
    static = tuple([None if isinstance(x, _TRACED) else (type(x), x) for x in leaves])
    if "equinox" in sys.modules and any(type(x) in (float, complex) for x in leaves):
        rows = zip(leaves, static, modules.settings(tree), strict=True)
        static = tuple((type(x), x) if is_setting else fixed for x, fixed, is_setting in rows)
    try:
        hash(static)
    except TypeError as error:
        raise ParameterError(
            f"An argument that is not an array is static, so it must be hashable ({error}). Make "
            "it a pytree, or close over it."
        ) from None
    traced = [x for x, fixed in zip(leaves, static, strict=True) if not fixed]
    return traced, Static(structure, static)


def _with_a_parameter(theta: Any) -> Any:
    """If `theta` has no other float, those of its Equinox modules are not meant as settings."""
    if any(is_inexact(jnp.asarray(x)) for x in partition(theta)[0]):
        return theta
    return jax.tree.map(lambda x: jnp.asarray(x) if type(x) in (float, complex) else x, theta)


def _is_key(x: Any) -> bool:
    if not isinstance(x, Array | np.ndarray):
        return False
    typed = jnp.issubdtype(x.dtype, jax.dtypes.prng_key)
    return typed or (x.dtype == jnp.uint32 and x.shape[-1:] in ((2,), (4,)))


def checked_key(key: Any, theta: Any) -> Array:
    """`key` as one typed key."""
    if not _is_key(key):
        if _is_key(theta):
            raise ParameterError("`theta` and `key` are swapped. The call is `f(theta, key, ...)`.")
        got = f"an array of {key.dtype}" if isinstance(key, Array) else type(key).__name__
        raise ParameterError(
            f"The argument after `theta` must be a key, not {got}. Use `jax.random.key(0)`."
        )
    key = jax.random.wrap_key_data(key) if key.dtype == jnp.uint32 else key
    if key.shape:
        raise ParameterError(
            f"Expected one key, and got a batch of shape {key.shape}. Pass `num_samples=` to "
            "average many runs, or map over the keys with `jax.vmap(f, (None, 0))`."
        )
    return key


class Arguments:
    """The arguments of a program. Their traced leaves are the first inputs of its graph."""

    def __init__(self, theta: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> None:
        theta = _with_a_parameter(theta)
        self.tree = theta, tuple(args), kwargs
        leaves, self.static = partition(self.tree)
        self.leaves = list(map(jnp.asarray, leaves))
        own, self.theta = partition(theta)
        state = [
            x for x, fixed in zip(modules.state(theta), self.theta.leaves, strict=True) if not fixed
        ]
        floats = [i for i in range(len(own)) if is_inexact(self.leaves[i])]
        self.parameters = [i for i in floats if not state[i]]
        """The leaves that a gradient is taken with respect to."""
        self._state = [i for i in floats if state[i]]

    def bind(self, program: Callable[..., Any]) -> Callable[[list[Any]], Any]:
        """The program as a function of the traced leaves."""

        def flat(leaves: list[Any]) -> Any:
            theta, args, kwargs = self.static.merge(leaves)
            try:
                return program(theta, *args, **kwargs)
            except TypeError as error:
                if re.search(r"missing 1 required .* '\w*(key|rng)'$", str(error)):
                    error.add_note(_WANTS_A_KEY)
                raise

        return flat

    def names(self, count: int) -> list[str]:
        """What the user calls each of the first `count` inputs."""
        leaves = zip(jax.tree.leaves_with_path(self.tree), self.static.leaves, strict=True)
        paths = [path for (path, _), fixed in leaves if not fixed]
        groups = "theta", "args", "kwargs"
        names = [f"`{groups[path[0].idx]}{jax.tree_util.keystr(path[1:])}`" for path in paths]
        return names + ["a value that the program closes over"] * (count - len(names))

    def require_parameters(self) -> None:
        """Refuse a `theta` that has nothing to differentiate."""
        if self._state and not self.parameters:
            raise ParameterError("`theta` has no `nnx.Param`. Make each trained array one.")
        if not self.parameters:
            raise ParameterError(
                "`theta` has no floating-point leaf, and integers have no derivative. Write `1.0` "
                "for `1`, or use `astype(float)`."
            )

    def replaced(self, parameters: Sequence[Any], leaves: Sequence[Any] | None = None) -> list[Any]:
        """The traced leaves, or these in their place, with other values for the parameters."""
        given = dict(zip(self.parameters, parameters, strict=True))
        return [given.get(i, x) for i, x in enumerate(self.leaves if leaves is None else leaves)]

    def with_parameters(
        self, parameters: Sequence[Any], leaves: Sequence[Any] | None = None
    ) -> Any:
        """`(theta, args, kwargs)`, from what `replaced` gives."""
        return self.static.merge(self.replaced(parameters, leaves))

    def like_theta(self, values: Sequence[Any]) -> Any:
        """A pytree like `theta`: these for the parameters, zero for other floats, else None."""
        given = {i: jnp.zeros_like(self.leaves[i]) for i in self._state}
        given |= zip(self.parameters, values, strict=True)
        count = iter(range(len(self.leaves)))
        return self.theta.tree.unflatten(
            [None if x else given.get(next(count)) for x in self.theta.leaves]
        )

    def parameters_of(self, tree: Any) -> list[Any]:
        """The entry for each parameter, from a pytree like `theta`."""
        flat = zip(self.theta.tree.flatten_up_to(tree), self.theta.leaves, strict=True)
        traced = [x for x, fixed in flat if not fixed]
        return [traced[i] for i in self.parameters]

    def tangents(self, tangent: Any, name: str = "tangent") -> list[Array]:
        """One array for each parameter, from a pytree like `theta`."""
        try:
            pairs = zip(self.parameters_of(tangent), self.parameters, strict=True)
            found = [jnp.asarray(x, self.leaves[i].dtype) for x, i in pairs]
            if [x.shape for x in found] == [self.leaves[i].shape for i in self.parameters]:
                return found
        except (TypeError, ValueError):
            pass
        raise ParameterError(f"`{name}` must have the structure and the shapes of `theta`.")
