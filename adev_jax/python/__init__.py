"""Python's own control flow on traced values: a rewrite of the source, and what it calls."""
