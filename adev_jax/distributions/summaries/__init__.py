"""Means, variances, entropies and divergences in closed form, as tables by family."""
