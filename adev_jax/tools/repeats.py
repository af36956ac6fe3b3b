"""Makes many independent gradient estimates, in bounded memory."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from adev_jax.core.checks import whole_number
from adev_jax.transforms.arguments import Arguments, checked_key
from adev_jax.transforms.compiled import forget
from adev_jax.transforms.estimates import value_and_grad_estimate

_CHUNK, _MAX_ROWS = 2**23, 2**14


class Repeats:
    """A program as a function of one vector of parameters, and the keys to run it on."""

    def __init__(
        self, loss: Callable[..., Any], arguments: Arguments, key: Any, count: int
    ) -> None:
        self.count = whole_number("`num_samples`", count, least=2)
        arguments.require_parameters()
        self.arguments, self.key = arguments, checked_key(key, arguments.tree[0])
        self.point, self._unravel = ravel_pytree(
            [arguments.leaves[i] for i in arguments.parameters]
        )
        self._rows = int(np.clip(_CHUNK // self.point.size, 1, min(self.count, _MAX_ROWS)))
        forget(loss)
        self._both = value_and_grad_estimate(loss)
        self.at(self.point, self.key)  # A direct call names a parameter outside its domain.

    def at(self, point: Array, key: Array) -> tuple[Array, Array]:
        """One estimate of the value and of the gradient."""
        theta, args, kwargs = self.arguments.with_parameters(self._unravel(point))
        value, grad = self._both(theta, key, *args, **kwargs)
        return value, ravel_pytree(self.arguments.parameters_of(grad))[0]

    def like_theta(self, vector: np.ndarray) -> Any:
        """A vector, in the shape of `theta`."""
        return self.arguments.like_theta(self._unravel(jnp.asarray(vector, self.point.dtype)))

    def chunks(self, fn: Callable[..., Array], *args: Any) -> Iterator[np.ndarray]:
        """`fn(key, *args)` on every key, a few rows at a time."""
        for start in range(0, self.count, self._rows):
            yield np.asarray(fn(self._keys(start), *args), np.float64)[: self.count - start]

    def key_of(self, row: int) -> Array:
        """The key that a row was made with."""
        return self._keys(row - row % self._rows)[row % self._rows]

    def _keys(self, start: int) -> Array:
        return jax.random.split(jax.random.fold_in(self.key, start), self._rows)

    def estimates(self) -> Iterator[np.ndarray]:
        """Rows that hold an estimate of the value at `theta`, and then one of the gradient."""
        return self.chunks(jax.jit(jax.vmap(lambda key: jnp.hstack(self.at(self.point, key)))))

    def gradients(self) -> Iterator[np.ndarray]:
        """Estimates of the gradient at `theta`, a few rows at a time."""
        return (rows[:, 1:] for rows in self.estimates())


class Moments:
    """The running mean and standard error of rows."""

    def __init__(self) -> None:
        self.count, self.mean, self._squares = 0, np.zeros(()), np.zeros(())

    def add(self, rows: np.ndarray) -> None:
        """Take in more rows."""
        with np.errstate(invalid="ignore"):
            n, shift = len(rows), rows.mean(0) - self.mean
            self._squares = self._squares + n * (
                rows.var(0) + shift**2 * self.count / (self.count + n)
            )
            self.mean, self.count = self.mean + shift * n / (self.count + n), self.count + n

    @property
    def stderr(self) -> np.ndarray:
        """The standard error of the mean."""
        return np.sqrt(self._squares / (self.count - 1) / self.count)
