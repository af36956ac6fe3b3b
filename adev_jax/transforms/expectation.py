"""One call of a transform: the traced program, as a function of its parameters."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import jax
from jax import Array, lax

from adev_jax.engine.plan import Plan
from adev_jax.engine.running.simulation import Simulation
from adev_jax.engine.surrogate import Estimate, Surrogate
from adev_jax.estimators.program import trace_loss
from adev_jax.transforms.arguments import Arguments, checked_key
from adev_jax.transforms.compiled import Fault
from adev_jax.transforms.devices import run_on, tracing_on
from adev_jax.transforms.guards import guarded
from adev_jax.transforms.manual import unvarying
from adev_jax.transforms.options import Options
from adev_jax.transforms.samples import chunked, vectorised


class Expectation:
    """The estimate of the mean of a program, on given arguments and a given key."""

    def __init__(
        self, loss: Callable[..., Any], options: Options, arguments: Arguments, key: Any, *more: Any
    ) -> None:
        key = checked_key(key, arguments.tree[0])
        self.options, self.arguments = options, arguments
        with tracing_on(options.mesh):
            self.block, closed_over, self.aux_tree = trace_loss(
                arguments.bind(loss), arguments.leaves, has_aux=options.has_aux
            )
        (self.key, *values), self.restore = unvarying([key, *more, *arguments.leaves, *closed_over])
        self.more, self.inputs = values[: len(more)], values[len(more) :]
        self.parameters = [self.inputs[i] for i in arguments.parameters]
        self._plan = cache(lambda runs: Plan(self.block, options.setting(runs)))

    def __call__(self, parameters: Sequence[Array]) -> tuple[Array, tuple[Any, Fault]]:
        """The surrogate at these parameters; then the aux and the fault."""
        messages: list[str] = []

        def mean(inputs: list[Any], key: Array) -> Estimate:
            with jax.numpy_rank_promotion("allow"):
                return chunked(partial(self._chunk, inputs, messages), key, self.options)

        inputs = self.arguments.replaced(parameters, self.inputs)
        plan = self._plan(self.options.chunk)
        inputs = guarded(inputs, plan.causes, self.arguments, plan.first_order)
        value, code, aux = run_on(self.options.mesh, mean, inputs, self.key)
        return value, (self.aux_tree.unflatten(lax.stop_gradient(aux)), Fault(code, messages))

    def _chunk(self, inputs: list[Any], messages: list[str], key: Array, runs: int) -> Estimate:
        """The mean of some runs. Their fault messages are appended to `messages`."""
        plan = self._plan(runs)
        one_run, request = self._one_run(plan, inputs)
        groups = plan.setting.independent_groups if plan.uses_peers else 1
        value, fault, aux = vectorised(one_run, request, key, runs, groups, self.options)
        fault = lax.select(fault > 0, fault + len(messages), fault)
        messages += plan.draws.faults
        return Estimate(value, fault, aux)

    def _one_run(self, plan: Plan, inputs: list[Any]) -> tuple[Callable[[Any], Estimate], Any]:
        """A run as a function of its noise, and the request for that noise."""
        surrogate = partial(Surrogate(plan), inputs)
        representative = all(site.rule.representative for site in plan.sites.values())
        if representative or len(self.block.outs) == 1:
            return surrogate, plan.noise()
        # No weighted path is a fair run of the program, so the aux comes from a run of its own.
        simulation = Simulation(self.block, plan.setting.runs)

        def one_run(noise: Any) -> Estimate:
            outs, _ = simulation(lax.stop_gradient(inputs), noise[1])
            return surrogate(noise[0])._replace(aux=outs[1:])

        return one_run, (plan.noise(), simulation.draws.noise())
