"""Speed and variance, beside hand-written JAX and peer libraries."""
