"""Applies the weights, scores and baselines of a run to the terms of its loss."""
