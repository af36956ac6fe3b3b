"""The transforms that estimate the mean of a program, and its derivatives."""

from collections.abc import Callable
from typing import Any, Unpack

import jax

from adev_jax.errors import ParameterError
from adev_jax.transforms.arguments import Arguments
from adev_jax.transforms.compiled import compiled
from adev_jax.transforms.devices import sharded_like
from adev_jax.transforms.expectation import Expectation
from adev_jax.transforms.modes import value_and_grad
from adev_jax.transforms.options import Keywords, Options

Function = Callable[..., Any]


def estimate(loss: Function, **options: Unpack[Keywords]) -> Function:
    """Make `f(theta, key, *args, **kwargs)`, an unbiased estimate of the mean of the loss.

    The loss may have any shape. `jax.grad`, `jvp`, `jacfwd`, `jacrev` and `hessian` of `f` are
    unbiased too, or refused. A nonlinear function of `f` is not.

    Args:
        loss: The program `loss(theta, *args, **kwargs)`. `theta` is any pytree. Arrays and Python
            floats are traced, and all other arguments are static.
        **options: The options below, which all the transforms share.

    Other Parameters:
        has_aux (bool): The program returns `(loss, aux)`. The aux comes from one fair run and has
            no derivative. With `num_samples > 1` it has a leading axis of that length.
        num_samples (int): Average this many runs, vectorised. Default 1.
        batch_size (int | None): Make the runs in chunks of this size, to bound memory. By default
            they are made at once, unless that would fill 2**31 array elements.
        reduce_variance (bool): Credit each draw with only the costs that it can influence, and let
            the runs be each other's baselines. `False` gives the paper's estimator. Default `True`.
        noise (str): `"iid"`, or `"sobol"` to spread the runs by randomised quasi-Monte Carlo.
        mesh (jax.sharding.Mesh | None): Spread the runs over the devices of this mesh.

    Examples:
        >>> import jax, adev_jax as aj
        >>> mean = aj.estimate(lambda p: 4.0 * aj.flip_enum(p))
        >>> float(mean(0.25, jax.random.key(0)))
        1.0
    """
    return compiled(_value, loss, Options.of(options))


def grad_estimate(loss: Function, **options: Unpack[Keywords]) -> Function:
    """Make `f(theta, key, *args, **kwargs)`, an unbiased gradient of the mean of a scalar loss.

    The gradient is shaped like `theta`, with None for each leaf that is not floating-point. With
    `has_aux=True` the result is `(gradient, aux)`. See `estimate` for the options.

    Examples:
        >>> import jax, jax.numpy as jnp, adev_jax as aj
        >>> def loss(theta):
        ...     return jnp.where(aj.flip_reinforce(theta), 0.0, -theta / 2)
        >>> grad = aj.grad_estimate(loss, num_samples=100_000)
        >>> round(float(grad(0.3, jax.random.key(0))), 2)
        -0.2
    """
    return compiled(_grad, loss, Options.of(options))


def value_and_grad_estimate(loss: Function, **options: Unpack[Keywords]) -> Function:
    """As `grad_estimate`, but the result is `(value, gradient)`, or `((value, aux), gradient)`."""
    return compiled(_value_and_grad, loss, Options.of(options))


def jvp_estimate(loss: Function, **options: Unpack[Keywords]) -> Function:
    """Make `f(theta, tangent, key, *args, **kwargs)`, the paper's dual-number translation.

    The result is `(value, directional derivative)`, then the aux if there is one. The loss may
    have any shape. See `estimate` for the options.
    """
    return compiled(_jvp, loss, Options.of(options))


def _value(
    loss: Function, options: Options, /, theta: Any, key: Any, *args: Any, **kwargs: Any
) -> Any:
    mean = Expectation(loss, options, Arguments(theta, args, kwargs), key)
    value, (aux, fault) = mean(mean.parameters, differentiates=False)
    value = fault.poison(value)
    return mean.restore(((value, aux) if options.has_aux else value, fault))


def _value_and_grad(
    loss: Function, options: Options, /, theta: Any, key: Any, *args: Any, **kwargs: Any
) -> Any:
    arguments = Arguments(theta, args, kwargs)
    mean = Expectation(loss, options, arguments, key)
    arguments.require_parameters()
    result = mean.block.outs[0]
    if result.shape or jax.numpy.issubdtype(result.dtype, jax.numpy.complexfloating):
        raise ParameterError(
            f"A gradient needs a real scalar loss, not {result.dtype}{list(result.shape)}. "
            "Take its `sum` or `mean`, or use `jax.jacrev(estimate(loss))`."
        )
    (value, (aux, fault)), grads = value_and_grad(mean)
    value, grads = fault.poison((value, grads))
    if options.mesh is not None:
        grads = sharded_like(grads, mean.parameters)
    return mean.restore(
        (((value, aux) if options.has_aux else value, arguments.like_theta(grads)), fault)
    )


def _grad(loss: Function, options: Options, /, *args: Any, **kwargs: Any) -> Any:
    (value, grads), fault = _value_and_grad(loss, options, *args, **kwargs)
    return (grads, value[1]) if options.has_aux else grads, fault


def _jvp(
    loss: Function,
    options: Options,
    /,
    theta: Any,
    tangent: Any,
    key: Any,
    *args: Any,
    **kwargs: Any,
) -> Any:
    arguments = Arguments(theta, args, kwargs)
    arguments.require_parameters()
    mean = Expectation(loss, options, arguments, key, *arguments.tangents(tangent))
    value, slope, (aux, fault) = jax.jvp(mean, (mean.parameters,), (mean.more,), has_aux=True)
    dual = fault.poison((value, slope))
    return mean.restore(((*dual, aux) if options.has_aux else dual, fault))
