"""Runs a program once, with every draw from its true distribution."""

from collections.abc import Sequence
from typing import Any

from jax import Array

from adev_jax.core.graph import Block
from adev_jax.core.rule import Setting
from adev_jax.engine.plan import configured
from adev_jax.engine.running.draws import Draws
from adev_jax.engine.running.interpreter import Feed
from adev_jax.engine.running.run import Run


class Simulation:
    """A program whose strategies are set aside."""

    def __init__(self, block: Block, runs: int = 1) -> None:
        sites = configured(block, Setting(runs=runs))
        self.block = block
        self.draws = Draws({node: x.with_rule(x.rule.plain()) for node, x in sites.items()}, runs)

    def __call__(self, inputs: Sequence[Any], noise: dict[int, Any]) -> tuple[list[Any], Array]:
        """The outputs and the fault code, for noise that fills `draws.noise()`."""
        feeds = {i: Feed(x) for i, x in noise.items()}
        outs, _, state = Run(self.draws)(self.block, inputs, feeds)
        return outs, state.fault
