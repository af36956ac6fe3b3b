"""The mean of the surrogate over the samples, behind the guard of its derivatives.

A program is traced before anyone says how often it will be differentiated. So it is planned for
first derivatives, and planned again when a second one is taken.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

from jax import Array, lax

from adev_jax.core.callbacks import refusing_io
from adev_jax.core.graph import Block
from adev_jax.core.orders import Orders, beyond_first_order, watched
from adev_jax.core.rule import Setting
from adev_jax.core.staging import promoting
from adev_jax.engine.plan import Plan
from adev_jax.engine.running.simulation import Simulation
from adev_jax.engine.surrogate import Estimate, Surrogate
from adev_jax.transforms.devices import run_on, tracing_on
from adev_jax.transforms.guards import Guard
from adev_jax.transforms.options import Options
from adev_jax.transforms.samples import chunked, vectorised


class Mean:
    """A program, as a function of its inputs and a key. It holds no array."""

    def __init__(
        self,
        block: Block,
        options: Options,
        setting: Setting,
        names: Sequence[str],
        warned: set[str],
    ) -> None:
        self.block, self.options = block, options
        self.varied = cache(lambda **x: Mean(block, options, replace(setting, **x), names, warned))
        """The same program, planned with changes to its setting."""
        self._plan = cache(lambda runs: Plan(block, options.setting(runs, setting)))
        sizes = {options.chunk, options.num_samples % options.chunk} - {0}
        with promoting(), tracing_on(options.mesh):
            plans = [self._plan(runs) for runs in sizes]
        self._guards = [Guard(plan, names, warned) for plan in plans]
        self._defers = setting.order == 1 and any(plan.depends_on_order for plan in plans)
        waits = not setting.adopts and any(x.site.rule.gives_keys for x in block.draws)
        self.awaiting = {i for i, cause in enumerate(plans[0].causes) if cause and waits}
        """The inputs whose derivatives are refused unless calls of `jax.random` become draws."""

    def __call__(self, inputs: list[Any], key: Array) -> tuple[Estimate, list[str]]:
        """The estimate, and the message for each fault code."""
        messages: list[str] = []
        io = next((x.source for x in self.block.callbacks if x.name == "io_callback"), None)

        def mean(inputs: list[Any], key: Array) -> Estimate:
            with promoting(), refusing_io(io):
                return chunked(partial(self._chunk, inputs, messages), key, self.options)

        value, code, aux = run_on(self.options.mesh, mean, watched(inputs, self._admits), key)
        if self._defers:
            value += beyond_first_order(self._replanned, [key, *inputs], value)
        return Estimate(value, code, aux), messages

    def _admits(self, orders: Orders) -> bool:
        return not (self._defers and len(orders) > 1) and all(x(orders) for x in self._guards)

    def _replanned(self, key: Array, *inputs: Any) -> Array:
        return self.varied(order=2, adopts=True)(list(inputs), key)[0].value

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
