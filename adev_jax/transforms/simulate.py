"""The transform that runs a program once."""

from collections.abc import Callable
from functools import partial
from typing import Any

from adev_jax.analysis.queries import causes
from adev_jax.core.closure import trace
from adev_jax.core.noise import generate
from adev_jax.core.orders import watched
from adev_jax.engine.running.simulation import Simulation
from adev_jax.estimators.estimator import run
from adev_jax.transforms.arguments import Arguments, checked_key
from adev_jax.transforms.compiled import Fault, compiled
from adev_jax.transforms.guards import refuse_jumps
from adev_jax.transforms.manual import unvarying

_USE_ESTIMATE = "The derivative of one run cannot see a jump. Differentiate `estimate` instead."


def simulate(program: Callable[..., Any]) -> Callable[..., Any]:
    """Make `f(theta, key, *args, **kwargs)`, one draw of what the program returns.

    The result may be any pytree. Every draw comes from its true distribution, whatever its
    strategy, and `add_cost` has no effect. `f` can be differentiated through pathwise draws alone.

    Examples:
        >>> import jax, adev_jax as aj
        >>> bool(aj.simulate(aj.flip_enum)(1.0, jax.random.key(0)))
        True
    """
    return compiled(_simulate, program, None)


def _simulate(program: Any, _: None, /, theta: Any, key: Any, *args: Any, **kwargs: Any) -> Any:
    key, arguments = checked_key(key, theta), Arguments(theta, args, kwargs)
    flat = arguments.bind(program)
    block, closed_over, tree = trace(lambda leaves: run(flat(leaves)), arguments.leaves)
    (key, *inputs), restore = unvarying([key, *arguments.leaves, *closed_over])
    simulation = Simulation(block)
    draws = simulation.draws
    names, found = arguments.names(len(inputs)), causes(block, draws.sites)
    inputs = watched(inputs, partial(refuse_jumps, names, found, lambda _: _USE_ESTIMATE))
    outs, code = simulation(inputs, generate(key, draws.noise()))
    fault = Fault(code, draws.faults)
    return restore((fault.poison(tree.unflatten(outs)), fault))
