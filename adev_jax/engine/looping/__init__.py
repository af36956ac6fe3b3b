"""Derivatives of a `while_loop`, in every mode and to any order."""
