"""One call of a transform: the traced program, as a function of its parameters."""

from collections.abc import Callable, Sequence
from typing import Any

from jax import Array, lax

from adev_jax.core.rule import Setting
from adev_jax.estimators.program import trace_loss
from adev_jax.transforms.adopting import on_demand
from adev_jax.transforms.arguments import Arguments, checked_key
from adev_jax.transforms.compiled import Fault
from adev_jax.transforms.devices import tracing_on
from adev_jax.transforms.manual import unvarying
from adev_jax.transforms.mean import Mean
from adev_jax.transforms.options import Options


class Expectation:
    """The estimate of the mean of a program, on given arguments and a given key."""

    def __init__(
        self, loss: Callable[..., Any], options: Options, arguments: Arguments, key: Any, *more: Any
    ) -> None:
        key = checked_key(key, arguments.tree[0])
        with tracing_on(options.mesh):
            self.block, closed_over, self.aux_tree = trace_loss(
                arguments.bind(loss), arguments.leaves, has_aux=options.has_aux
            )
        self.options, self.arguments = options.fitted(self.block), arguments
        (self.key, *values), self.restore = unvarying([key, *more, *arguments.leaves, *closed_over])
        self.more, self.inputs = values[: len(more)], values[len(more) :]
        self.parameters = [self.inputs[i] for i in arguments.parameters]

    def __call__(
        self, parameters: Sequence[Array], differentiates: bool = True
    ) -> tuple[Array, tuple[Any, Fault]]:
        """The surrogate at these parameters; then the aux and the fault."""
        which, names = frozenset(self.arguments.parameters), self.arguments.names(len(self.inputs))
        forward = bool(self.more) or not differentiates
        setting = Setting(
            parameters=which, differentiates=differentiates, forward=forward, adopts=differentiates
        )
        mean = Mean(self.block, self.options, setting, names, set())
        inputs = self.arguments.replaced(parameters, self.inputs)
        (value, code, aux), messages = on_demand(mean, inputs, self.key)
        return value, (self.aux_tree.unflatten(lax.stop_gradient(aux)), Fault(code, messages))
