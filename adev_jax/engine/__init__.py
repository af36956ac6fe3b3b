"""Plans how to estimate a graph, and builds the function of noise that JAX then differentiates."""
