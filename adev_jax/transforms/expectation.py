"""One call of a transform: the traced program, as a function of its parameters."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from jax import Array, lax

from adev_jax.engine.plan import Plan
from adev_jax.engine.simulation import Simulation
from adev_jax.engine.surrogate import Estimate, Surrogate
from adev_jax.estimators.program import trace_loss
from adev_jax.transforms.arguments import Arguments, checked_key
from adev_jax.transforms.compiled import Fault
from adev_jax.transforms.guards import first_order_only, guarded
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
        self.block, closed_over, self.aux_tree = trace_loss(
            arguments.bind(loss), arguments.leaves, has_aux=options.has_aux
        )
        (self.key, *values), self.restore = unvarying([key, *more, *arguments.leaves, *closed_over])
        self.more, self.inputs = values[: len(more)], values[len(more) :]
        self.parameters = [self.inputs[i] for i in arguments.parameters]
        self.plan = cache(lambda runs: Plan(self.block, options.setting(runs)))

    def __call__(self, parameters: Sequence[Array]) -> tuple[Array, tuple[Any, Fault]]:
        """The surrogate at these parameters; then the aux and the fault."""
        inputs = self.arguments.replaced(parameters, self.inputs)
        messages: list[str] = []

        def chunk(key: Array, runs: int) -> Estimate:
            plan = self.plan(runs)
            one_run, request, faults = self._one_run(
                plan, guarded(inputs, plan.causes, self.arguments)
            )
            groups = plan.setting.independent_groups if plan.uses_peers else 1
            value, fault, aux = vectorised(one_run, request, key, runs, groups, self.options)
            fault = lax.select(fault > 0, fault + len(messages), fault)
            messages.extend(faults)
            return Estimate(first_order_only(value, plan.first_order), fault, aux)

        value, code, aux = chunked(chunk, self.key, self.options)
        return value, (self.aux_tree.unflatten(lax.stop_gradient(aux)), Fault(code, messages))

    def _one_run(self, plan: Plan, inputs: list[Any]) -> tuple[Any, Any, list[str]]:
        """A run as a function of its noise, the request for that noise, and its fault messages."""
        surrogate = Surrogate(plan)
        representative = all(site.rule.representative for site in plan.sites.values())
        if representative or len(self.block.outs) == 1:
            return lambda noise: surrogate(inputs, noise), plan.noise(), plan.draws.faults
        # No weighted path is a fair run of the program, so the aux comes from a run of its own.
        simulation = Simulation(self.block, plan.setting.runs)

        def one_run(noise: Any) -> Estimate:
            outs, _ = simulation(lax.stop_gradient(inputs), noise[1])
            return surrogate(inputs, noise[0])._replace(aux=outs[1:])

        return one_run, (plan.noise(), simulation.draws.noise()), plan.draws.faults
