"""Finds the samplers of `jax.random`, and shows that each has a key of its own."""
