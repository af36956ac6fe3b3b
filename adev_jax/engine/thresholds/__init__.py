"""The terms of the thresholds that move: which get one, their roots, and their reruns."""
