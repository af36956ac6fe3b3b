"""Static passes over the graph: where it jumps, and which costs each draw can reach."""
