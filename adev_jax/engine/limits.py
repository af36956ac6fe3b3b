"""The sizes past which the engine refuses, or changes how it works."""

MAX_PATHS = 2**20
"""Joint paths of the draws that branch."""
MAX_RERUNS = 2**16
"""Reruns of the program for the alternatives of `weak` and `disarm`."""
MAX_RUNS = 2**24
"""Paths times reruns times replicas."""
MAX_REWRITES = 4
"""Rounds of rewriting that give pivots to thresholds."""

NOISE_BLOCK = 2**25
"""Words of noise for one draw, over all steps and runs. Past this, each step gets a key."""
CHUNK = 2**27
"""Array elements that the paths or reruns of a program may fill at once."""

JACOBIAN_ENTRIES, JACOBIAN_COLUMNS = 256, 8
"""A `while_loop` carries its Jacobian if that is within either of these."""
CHECKPOINTS = 32
"""States that reverse mode keeps of any other `while_loop`."""
