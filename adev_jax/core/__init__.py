"""From a Python function to a graph with draw sites, and the interface that strategies fill."""

from adev_jax.core import masks as masks  # Registers the rules for `vmap` of control flow.
from adev_jax.core.compat import avoid_miscompiled_sums

avoid_miscompiled_sums()
