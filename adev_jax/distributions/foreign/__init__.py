"""NumPyro and Distrax distributions. Neither library is a dependency."""
