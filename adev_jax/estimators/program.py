"""Traces a program whose mean is wanted."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from adev_jax.core.arrays import as_float
from adev_jax.core.closure import trace
from adev_jax.core.graph import Block
from adev_jax.core.source import where_raised
from adev_jax.errors import ParameterError, UnsupportedError
from adev_jax.estimators.estimator import NOT_AN_ARRAY, ConsistentEstimator, Estimator, run


def trace_loss(
    fn: Callable[..., Any], *args: Any, has_aux: bool = False
) -> tuple[Block, list[Any], Any]:
    """As `trace`, for a function whose first output becomes one array of floats.

    The structure that is returned is that of the aux.
    """
    returned_none = []

    def loss_and_aux(*args: Any) -> tuple[Array, Any]:
        try:
            result = fn(*args)
        except TypeError as error:
            # Some of JAX's checks come before our own.
            if repr(Estimator) not in str(error) and ConsistentEstimator.__name__ not in str(error):
                raise
            raise UnsupportedError(where_raised(NOT_AN_ARRAY, error)) from None
        if has_aux and not (isinstance(result, tuple | list) and len(result) == 2):
            raise _wrong("With `has_aux=True` the program must return a pair `(loss, aux)`", result)
        loss, aux = result if has_aux else (result, None)
        if (loss := run(loss)) is None:
            returned_none.append(True)
            loss = 0.0
        if not isinstance(loss, Array | np.ndarray | np.generic | int | float):
            hint = "For a pair `(loss, aux)`, pass `has_aux=True`."
            raise _wrong("The program must return an array or an `Estimator`", loss, hint)
        return as_float(loss), aux

    block, tracers, tree = trace(loss_and_aux, *args)
    if returned_none and not block.costs:
        raise _wrong("The program must return a loss, or call `add_cost`", None)
    return block, tracers, jax.tree_util.treedef_children(tree)[1]


def _wrong(rule: str, result: Any, hint: str = "") -> ParameterError:
    return ParameterError(f"{rule}, and it returned {type(result).__name__}. {hint}".strip())
