"""Generates programs, and compares their estimates with an oracle written in NumPy."""
