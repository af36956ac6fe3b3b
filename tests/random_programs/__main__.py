"""The long run: `python -m tests.random_programs --programs 2000`."""

import argparse
import gc
import itertools
import sys
import time
import traceback
from collections import Counter

import jax

from tests.random_programs.comparison import Verdict, judge
from tests.random_programs.generator import generate

PER_SEED = 25
STATUSES = "unbiased", "under-powered", "refused", "biased", "crashed"


def distinct(first_seed):
    """Endless programs, each with its seed and its place among those of that seed."""
    seen = set()
    for seed in itertools.count(first_seed):
        for index, program in enumerate(generate(seed, PER_SEED)):
            if program not in seen:
                seen.add(program)
                yield seed, index, program
        if seed % 16 == 0:
            jax.clear_caches()


def verdict_on(program):
    try:
        return judge(program)
    except Exception:
        return Verdict("crashed", traceback.format_exc())


def main():
    parser = argparse.ArgumentParser(description="Tests random programs against an oracle.")
    parser.add_argument("--programs", type=int, default=2000, help="how many to test")
    parser.add_argument(
        "--seed", type=int, default=1, help=f"the first seed; each gives {PER_SEED} programs"
    )
    args = parser.parse_args()
    gc.set_threshold(100_000)  # Tracing makes many objects, and frequent collections slow it.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    counts, start = Counter(), time.monotonic()
    for seed, index, program in itertools.islice(distinct(args.seed), args.programs):
        status, detail = verdict_on(program)
        counts[status] += 1
        if status != "unbiased":
            print(f"generate({seed}, {PER_SEED})[{index}] {status}: {detail}", flush=True)
        if counts.total() % PER_SEED == 0 or counts.total() == args.programs:
            tally = ", ".join(f"{counts[status]} {status}" for status in STATUSES)
            clock = f"{time.monotonic() - start:.0f} s ({time.process_time():.0f} s of CPU)"
            print(f"To seed {seed}: {counts.total()} programs, {tally}; {clock}", flush=True)
    return bool(counts["biased"] or counts["crashed"] or counts["refused"] >= 0.05 * counts.total())


if __name__ == "__main__":
    sys.exit(main())
