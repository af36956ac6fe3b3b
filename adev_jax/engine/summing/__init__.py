"""Sums over many runs that keep their digits, in the value and in its derivatives."""
