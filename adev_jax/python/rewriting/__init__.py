"""Turns the control flow of a function into calls of `running/`. It knows nothing of JAX."""
