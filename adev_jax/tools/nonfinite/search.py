"""Names the lines that make some estimates not finite."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array

from adev_jax.core.graph import Draw
from adev_jax.core.labels import labelling
from adev_jax.tools.nonfinite.marks import GIVEN, NONE
from adev_jax.tools.nonfinite.replay import Replay
from adev_jax.tools.nonfinite.wording import describe
from adev_jax.transforms.arguments import Arguments
from adev_jax.transforms.expectation import Expectation
from adev_jax.transforms.options import Options

_PATIENCE = 10_000
"""Equations replayed, after which one line is enough."""


def first_lines(loss: Callable[..., Any], arguments: Arguments, keys: list[Array]) -> list[str]:
    """What went wrong in the estimate on each of these keys, once for each line."""
    messages: list[str] = []

    def estimate(leaves: list[Any], key: Array) -> Any:
        mean = Expectation(loss, Options(), Arguments(*arguments.static.merge(leaves)), key)
        (value, (_, fault)), grads = jax.value_and_grad(mean, has_aux=True)(mean.parameters)
        messages.extend(fault.messages)
        return 0 if fault.code is None else fault.code, value, grads

    with labelling() as nodes:
        replay = Replay(jax.make_jaxpr(estimate)(arguments.leaves, keys[0]))
    reports: dict[Any, str] = {}
    for key in keys:
        code, value, *grads = replay([*arguments.leaves, key])
        in_value = value.every.min() < NONE
        mark = min(x.every.min(initial=NONE) for x in ([value] if in_value else grads))
        fault = messages[int(code.value) - 1] if int(code.value) else ""
        if mark < GIVEN:
            culprit = replay.culprits[mark]
            node = None if culprit.label is None else nodes[culprit.label]
            if not (fault and isinstance(node, Draw)):  # The fault says it better.
                reports.setdefault(node and node.source.line, describe(culprit, node, in_value))
        if fault:
            reports.setdefault(fault, fault)
        if reports and replay.steps > _PATIENCE:
            break
    return list(reports.values())
