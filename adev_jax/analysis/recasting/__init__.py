"""Puts draws in the place of samplers, where a jump needs them."""
