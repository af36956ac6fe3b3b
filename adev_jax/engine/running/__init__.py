"""One run of a graph, and the ledger that it fills."""
