"""Finds the line that makes an estimate infinite or NaN, and says what to do about it."""
