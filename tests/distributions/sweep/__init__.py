"""Every distribution through `sample`, against a CDF that is computed in float64 without JAX."""
