"""The expectation of a program, as one draw of the program around it."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from adev_jax.core.checks import function
from adev_jax.core.graph import Block
from adev_jax.core.primitives import draw
from adev_jax.core.rule import Cause, Outcome, Rule, Setting
from adev_jax.engine.integrand import Integrand
from adev_jax.engine.plan import Plan
from adev_jax.engine.surrogate import Surrogate
from adev_jax.estimators.estimator import Estimator
from adev_jax.estimators.program import trace_loss
from adev_jax.strategies.base import NOT_PATHWISE


def expect(program: Callable[..., Any], *args: Any) -> Estimator:
    """Estimate `E[program(*args)]`. The draws and costs of `program` are its own.

    Examples:
        >>> import jax, adev_jax as aj
        >>> def loss(p):
        ...     mean = aj.expect(lambda: 1.0 * aj.flip_enum(p))
        ...     return mean * mean
        >>> float(aj.grad_estimate(loss)(0.25, jax.random.key(0)))
        0.5
    """
    function("The program of `expect`", program)
    block, inputs, _ = trace_loss(lambda: program(*args))
    return Estimator(lambda: draw(Expectation(block, inputs)))


def _outcome_type(block: Block) -> Outcome:
    return Outcome(jax.ShapeDtypeStruct(block.outs[0].shape, block.outs[0].dtype))


class Expectation(Rule):
    """Stands for the inner program until the setting is known."""

    name, pathwise, static = "expect", True, ("block",)

    def __init__(self, block: Block, inputs: list[Any]) -> None:
        self.block, self.inputs = block, inputs

    def outcome_type(self) -> Outcome:
        return _outcome_type(self.block)

    def configure(self, setting: Setting) -> Rule:
        return Planned(
            Plan(self.block, replace(setting, parameters=None, differentiates=False)), self.inputs
        )


class Planned(Rule):
    """Gives the surrogate of the inner program, whose value and tangent are both unbiased."""

    name, pathwise, conditions_are_located, static = "expect", True, True, ("plan",)

    def __init__(self, plan: Plan, inputs: list[Any]) -> None:
        self.plan, self.inputs = plan, inputs

    @property
    def conditions(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self.plan.draws.faults)

    @property
    def first_order(self) -> bool:  # type: ignore[override]
        return self.plan.first_order is not None

    @property
    def depends_on_order(self) -> bool:  # type: ignore[override]
        return self.plan.depends_on_order

    @property
    def served(self) -> Collection[Any]:
        return self.plan.served

    @property
    def program(self) -> Any:
        return self.plan.written.block, self.plan.written.sites

    @property
    def uses_peers(self) -> bool:  # type: ignore[override]
        return self.plan.uses_peers

    def noise(self) -> Any:
        return self.plan.noise()

    def outcome_type(self) -> Outcome:
        return _outcome_type(self.plan.block)

    def draw(self, noise: Any, choice: Array) -> Outcome:
        value, fault, _ = Surrogate(self.plan)(self.inputs, noise)
        return Outcome(value.astype(self.plan.block.outs[0].dtype), fault=fault)

    def jumps(self) -> Sequence[Cause | None]:
        return self.plan.causes

    def plain(self) -> Rule:
        return _Simulated(self.plan, self.inputs)

    def integrand(self) -> Rule:
        return _Integrated(Integrand(self.plan), self.inputs)


class _Simulated(Planned):
    def jumps(self) -> Sequence[Cause | None]:
        return [NOT_PATHWISE] * len(self.inputs)


class _Integrated(Rule):
    """The inner integrand, as a value times a weight that integrates to one."""

    static = ("inner",)

    def __init__(self, inner: Integrand, inputs: list[Any]) -> None:
        self.inner, self.inputs = inner, inputs

    def noise(self) -> Any:
        return self.inner.seeds

    def draw(self, noise: Any, choice: Array) -> Outcome:
        height, mass = self.inner(self.inputs, noise)
        some = mass > jnp.finfo(mass.dtype).tiny ** 0.4
        value = jnp.where(some, height, 0) / jnp.where(some, mass, 1)
        return Outcome(value, weight=mass, note=jnp.ones((), bool))
