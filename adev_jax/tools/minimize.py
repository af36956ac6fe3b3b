"""The Optax loop."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from tqdm import tqdm

from adev_jax.core.checks import whole_number
from adev_jax.errors import DivergenceError, ParameterError
from adev_jax.tools.stepping import Stepper
from adev_jax.transforms import modules
from adev_jax.transforms.arguments import Arguments, checked_key
from adev_jax.transforms.compiled import forget
from adev_jax.transforms.estimates import value_and_grad_estimate
from adev_jax.transforms.options import Keywords

_MAX_CHUNK, _SECONDS_PER_CHUNK = 4096, 0.25


@dataclass(frozen=True)
class Result:
    """What `minimize` returns. Pass it as `theta` to go on."""

    theta: Any
    """The parameters after the last step."""
    losses: Array
    """An estimate of the loss before each step, those of earlier runs included."""
    opt_state: Any
    """The state of the optimizer."""


def minimize(
    loss: Callable[..., Any],
    theta: Any,
    key: Array,
    optimizer: optax.GradientTransformation,
    *args: Any,
    steps: int,
    progress: bool = True,
    **options: Unpack[Keywords],
) -> Result:
    """Minimise the mean of `loss(theta, *args)` by stochastic gradients.

    Args:
        loss: The program.
        theta: The first parameters, or the result of an earlier run to continue. With the same key,
            a continued run is the same as one longer run.
        key: Each step folds its number into it.
        optimizer: An Optax optimizer. It is given the estimate of the loss as `value`, if it takes
            one. A line search is refused.
        *args: More arguments of the program, the same at every step. To subsample data, use
            `minibatch` or `random_key` in the program. Each of `num_samples` runs then picks its
            own rows, which makes them poor baselines for each other. To compare runs on the same
            rows, draw with `leave_one_out` after picking them, or call `grad_estimate` in a loop.
        steps: How many steps to take.
        progress: Whether to show a progress bar.
        **options: As for `estimate`.

    Raises:
        DivergenceError: A step was not finite. The error carries the last good parameters.

    Examples:
        >>> import jax, optax, adev_jax as aj
        >>> loss = lambda mu: (aj.normal_reparam(mu, 0.01) - 3) ** 2
        >>> key = jax.random.key(0)
        >>> result = aj.minimize(loss, 0.0, key, optax.sgd(0.1), steps=100, progress=False)
        >>> round(float(result.theta), 1)
        3.0
    """
    steps = whole_number("`steps`", steps, least=0)
    earlier = theta if isinstance(theta, Result) else None
    arguments = Arguments(earlier.theta if earlier else theta, args, {})
    key = checked_key(key, theta)
    arguments.require_parameters()
    _warn_of_integers(arguments.tree[0])
    _warn_of_ties(theta)
    forget(loss)
    both = value_and_grad_estimate(loss, **options)
    stepper = Stepper(optimizer, arguments)
    advance = jax.jit(partial(_advance, both, stepper, arguments, key))
    leaves = [x.astype(x.dtype) if jax.typeof(x).weak_type else x for x in arguments.leaves]
    floats = [leaves[i] for i in arguments.parameters]
    state = floats, earlier.opt_state if earlier else stepper.init(floats)
    losses = earlier.losses.tolist() if earlier else []

    def result(state: Any, count: int) -> Result:
        theta = arguments.with_parameters(state[0])[0]
        return Result(theta, jnp.asarray(np.array(losses[:count])), state[1])

    end, size, restart = len(losses) + steps, 1, (state, len(losses))
    with tqdm(total=steps, disable=not progress) as bar:
        while (start := len(losses)) < end:
            began, count = time.perf_counter(), min(size, end - start)
            new, values, done, finite = advance(leaves, state, start, count)
            losses += np.asarray(values)[: int(done) - (not finite)].tolist()
            if not finite:
                # The loop keeps no copy of earlier parameters, so the good steps are run again.
                step = len(losses)
                at = result(advance(leaves, state, start, step - start)[0], step)
                good = max(step - 1, restart[1])
                last = result(advance(leaves, restart[0], restart[1], good - restart[1])[0], good)
                raise DivergenceError(_why(both, at.theta, key, args, step), step, last)
            restart, state = (state, start), new
            bar.set_postfix(loss=f"{np.mean(losses[start:]):.5g}", refresh=False)
            bar.update(count)
            size = int(
                np.clip(count * _SECONDS_PER_CHUNK / (time.perf_counter() - began), 1, _MAX_CHUNK)
            )
    return result(state, end)


def _warn_of_integers(theta: Any) -> None:
    """In a plain tuple or dict, `3` is more often a slip for `3.0` than a setting."""
    for path, x in jax.tree.leaves_with_path(theta, lambda x: type(x) not in (tuple, list, dict)):
        if type(x) is int:
            name = f"theta{jax.tree_util.keystr(path)}"
            warnings.warn(f"`{name}` is an int, so it stays fixed. Write {x}.0.", stacklevel=3)


def _warn_of_ties(theta: Any) -> None:
    for paths in modules.ties(theta)[:1]:
        a, b = (f"`theta{jax.tree_util.keystr(path)}`" for path in paths)
        warnings.warn(
            f"{a} and {b} are one `Param`, but will be trained as two. To keep them tied, pass the "
            "state from `nnx.split(model)`, and call `nnx.merge` in the loss.",
            stacklevel=3,
        )


def _advance(
    both: Any,
    stepper: Stepper,
    arguments: Arguments,
    key: Array,
    leaves: Any,
    state: Any,
    start: Any,
    count: Any,
) -> Any:
    """Take `count` steps, or stop after one that is not finite."""

    def step(loop: Any) -> Any:
        (floats, opt_state), losses, i, _ = loop
        theta, args, _ = arguments.with_parameters(floats, leaves)
        value, grad = both(theta, jax.random.fold_in(key, start + i), *args)
        value = value[0] if isinstance(value, tuple) else value
        floats, opt_state, finite = stepper.step(floats, opt_state, value, grad)
        return (floats, opt_state), losses.at[i].set(value.astype(losses.dtype)), i + 1, finite

    init = state, jnp.zeros(_MAX_CHUNK), 0, jnp.array(True)
    return lax.while_loop(lambda loop: (loop[2] < count) & loop[3], step, init)


def _why(both: Any, theta: Any, key: Array, args: Any, step: int) -> str:
    reason = "Lower the learning rate, clip the gradient, or run `diagnose`."
    try:
        both(theta, jax.random.fold_in(key, step), *args)
    except ParameterError as error:
        reason = f"{error}\n"
    return f"Step {step} is not finite. {reason} This error's `theta` has the last good parameters."
