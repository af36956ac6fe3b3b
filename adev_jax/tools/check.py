"""The smoothness check, alone."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from adev_jax.core.checks import function
from adev_jax.core.rule import Setting
from adev_jax.engine.plan import Plan
from adev_jax.estimators.program import trace_loss
from adev_jax.transforms.arguments import Arguments
from adev_jax.transforms.guards import Guard


def check(
    loss: Callable[..., Any],
    theta: Any,
    *args: Any,
    strict: bool = False,
    has_aux: bool = False,
    **kwargs: Any,
) -> None:
    """Raise `SmoothnessError` if the gradient would be biased by a jump. Nothing is run.

    Every derivative makes this check, so it is needed only for `strict=True`. That applies the
    paper's types to the letter: it also refuses kinks, `stop_gradient`, and a jump in any pathwise
    draw, even one that does not depend on `theta`.
    """
    checked_plan(loss, Arguments(theta, args, kwargs), Setting(strict=strict), has_aux)


def checked_plan(
    loss: Callable[..., Any], arguments: Arguments, setting: Setting, has_aux: bool = False
) -> tuple[Plan, list[Any]]:
    """The plan of a program that passes the check, and the tracers that it closes over."""
    function("The program", loss)
    arguments.require_parameters()
    block, closed_over, _ = trace_loss(arguments.bind(loss), arguments.leaves, has_aux=has_aux)
    plan = Plan(block, replace(setting, parameters=frozenset(arguments.parameters)))
    Guard(plan, arguments.names(len(plan.block.ins)))((frozenset(arguments.parameters),))
    return plan, closed_over
