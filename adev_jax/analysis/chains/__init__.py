"""Finds the structure by which finite draws can be summed out: terms, states and plates."""
