"""The noise that the draws of a program take, and the faults that they report."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax

from adev_jax.core.graph import Draw, Var, in_while, steps_around
from adev_jax.core.noise import KEY, count_words, repeated
from adev_jax.core.site import Site
from adev_jax.engine.limits import NOISE_BLOCK
from adev_jax.engine.running.ledger import Slot


class Draws:
    """The draws of a program, of which `runs` copies are made at once. `faults` come first."""

    def __init__(self, sites: Mapping[Draw, Site], runs: int, faults: Sequence[str] = ()) -> None:
        self.sites = sites
        self.keyed = {node for node, site in sites.items() if _needs_key(node, site, runs)}
        self.faults = list(faults)
        """The message for each fault code, from one."""
        self.first_code: dict[Draw, int] = {}
        for node, site in sites.items():
            self.first_code[node] = len(self.faults)
            located = site.rule.conditions_are_located
            self.faults += [x if located else node.source.explain(x) for x in site.rule.conditions]

    def noise(self) -> dict[int, Any]:
        """The noise of each draw, over all steps."""
        return {
            node.id: repeated(KEY if node in self.keyed else site.noise(), steps_around(node))
            for node, site in self.sites.items()
        }

    def entry_type(self, slot: Slot) -> jax.ShapeDtypeStruct:
        """The type of one entry of a slot."""
        if isinstance(slot.place, Var):
            return jax.ShapeDtypeStruct(slot.place.shape, slot.place.dtype)
        site = self.sites[slot.place]
        entry = getattr(site.outcome, slot.field)
        if entry is None:  # The control that a baseline makes.
            entry = site.outcome.score
        return jax.ShapeDtypeStruct(site.lanes + entry.shape, entry.dtype)


def _needs_key(node: Draw, site: Site, runs: int) -> bool:
    steps, words = math.prod(steps_around(node)), count_words(site.noise())
    return in_while(node) or (
        steps > 1 and words > KEY.words and runs * steps * words > NOISE_BLOCK
    )
