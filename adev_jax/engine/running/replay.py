"""One path of a program on fixed inputs, which can be run again with other choices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from jax import lax

from adev_jax.core.graph import Block
from adev_jax.engine.running.interpreter import Feeds
from adev_jax.engine.running.ledger import Ledger
from adev_jax.engine.running.run import Run, State


@dataclass(frozen=True)
class Replay:
    """All that a run needs."""

    run: Run
    block: Block
    inputs: Sequence[Any]
    feeds: Feeds

    def again(self, choices: dict[int, Any]) -> tuple[Ledger, State]:
        """A run without tangents, on the same noise, in which some draws choose otherwise."""
        changed = {i: self.feeds[i]._replace(choice=choice) for i, choice in choices.items()}
        return self.changed(self.feeds | changed)

    def changed(self, feeds: Feeds, tangents: bool = False) -> tuple[Ledger, State]:
        """A run on other feeds."""
        inputs = self.inputs if tangents else lax.stop_gradient(self.inputs)
        return self.run(self.block, inputs, feeds)[1:]
