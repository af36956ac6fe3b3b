"""From a Python function to a graph with draw sites, and the interface that strategies fill."""

from adev_jax.core import masks as masks  # Registers the rules for `vmap` of control flow.
