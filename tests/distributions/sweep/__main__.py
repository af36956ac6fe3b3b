"""Runs the sweep and prints a tally.

python -m tests.distributions.sweep [--verbose] [PATTERN]
"""

import argparse
import re
import sys
from collections import Counter

import jax
import numpy as np

import tests.conftest  # noqa: F401  It makes XLA compile quickly.
from tests.distributions.sweep.cases import CASES, CHECKS
from tests.distributions.sweep.judge import AGREE, VERDICTS, WRONG, judge

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("pattern", nargs="?", default="", help="a regular expression for the names")
parser.add_argument("--verbose", action="store_true", help="print the checks that agree too")
options = parser.parse_args()
np.set_printoptions(precision=4, linewidth=200)

tally = Counter()
chosen = [check for check in CHECKS if re.search(options.pattern, ", ".join(check))]
for i, (name, setting, loss) in enumerate(chosen, 1):
    try:
        verdict, line = judge(CASES[name], setting, loss)
    except Exception as error:
        verdict, line = WRONG, f"{type(error).__name__}: {str(error)[:200]}"
    tally[verdict] += 1
    if options.verbose or verdict != AGREE:
        print(f"{verdict}: {name}, {setting}, {loss}: {line}", flush=True)
    if i % 20 == 0:
        jax.clear_caches()
print(", ".join(f"{tally[verdict]} {verdict}" for verdict in VERDICTS), f"of {len(chosen)}")
sys.exit(tally[WRONG] > 0)
