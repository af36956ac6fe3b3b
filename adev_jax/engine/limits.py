"""The sizes past which the engine refuses, or changes how it works."""

MAX_PATHS = 2**20
"""Joint paths of the draws that branch."""
MAX_RERUNS = 2**16
"""Reruns of the program for the alternatives of `weak` and `disarm`."""
MAX_RUNS = 2**24
"""Paths times reruns times replicas."""
MAX_REWRITES = 4
"""Rounds of rewriting that give pivots to thresholds."""

MAX_STATES = 2**12
"""Joint values of the carry of a chain, in one lane."""
MAX_CASES = 2**24
"""Joint values of the draws and states that one array depends on, in one lane and one step."""
CHEAP_CASES, CHEAP_NOISY_CASES, CHEAP_ENTRIES = 2**10, 2**6, 2**27
"""The cases up to which `sample` merges a chain, the same if each run has tables of its own, and
the entries of all those tables."""
FEW_PATHS = 2**6
"""Up to this many, the paths of a loop are run and not merged."""

NOISE_BLOCK = 2**25
"""Words of noise for one draw, over all steps and runs. Past this, each step gets a key."""
CHUNK = 2**27
"""Array elements that the paths or reruns of a program may fill at once."""
SAMPLES_AT_ONCE = 2**31
"""Array elements that all the samples may fill. Past this they are made in chunks of `CHUNK`."""
MAX_SAMPLES = 2**32
"""Samples without a `batch_size`, and elements of their aux."""

JACOBIAN_ENTRIES, JACOBIAN_COLUMNS = 256, 8
"""A `while_loop` carries its Jacobian if that is within either of these."""
CHECKPOINTS = 32
"""States that reverse mode keeps of any other `while_loop`."""
