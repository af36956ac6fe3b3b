"""The long run: `python -m tests.random_programs --seeds 0:2000 --workers 2`."""

import argparse
import multiprocessing
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import partial

from tests.random_programs import worker
from tests.random_programs.comparison import STATUSES
from tests.random_programs.generator import (
    any_recipe,
    keyed_recipe,
    masked_recipe,
    threshold_recipe,
)

_REPORT_EVERY = 25
_KINDS = (
    ("--thresholds", threshold_recipe, "test thresholds that move"),
    ("--keys", keyed_recipe, "write the draws with jax.random"),
    ("--masks", masked_recipe, "hide a draw behind a flip"),
)


def seeds(text):
    """`7`, `0:100`, or several of those with commas between them."""
    spans = ([int(x) for x in part.split(":")] for part in text.split(","))
    return [seed for span in spans for seed in (range(*span) if span[1:] else span)]


def _arguments():
    parser = argparse.ArgumentParser(description="Tests random programs against an oracle.")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--seeds", type=seeds, help="one program each, as in 7,100:200")
    which.add_argument("--programs", type=int, default=2000, help="N is short for --seeds 0:N")
    kind = parser.add_mutually_exclusive_group()
    for flag, recipe, words in _KINDS:
        kind.add_argument(flag, dest="recipe", action="store_const", const=recipe, help=words)
    parser.set_defaults(recipe=any_recipe)
    parser.add_argument("--workers", type=int, default=1, help="how many processes to use")
    parser.add_argument(
        "-v", "--verbose", action="count", default=0, help="show every verdict; twice, every source"
    )
    args = parser.parse_args()
    args.seeds = range(args.programs) if args.seeds is None else args.seeds
    if not args.seeds or args.workers < 1:
        parser.error("the run needs at least one seed and one worker")
    return args


def _results(args):
    job = partial(worker.try_seed, recipe=args.recipe, verbose=args.verbose)
    if args.workers == 1:
        worker.start()
        yield from map(job, args.seeds)
        return
    pool = ProcessPoolExecutor(args.workers, multiprocessing.get_context("spawn"), worker.start)
    try:
        yield from (x.result() for x in as_completed(pool.submit(job, n) for n in args.seeds))
    finally:
        pool.shutdown(cancel_futures=True)


def _passes(counts, refusals):
    limits = {"too noisy": 0.03, "refused though sound": refusals}
    rare = all(counts[status] < share * counts.total() for status, share in limits.items())
    return rare and not counts["biased"] and not counts["crashed"]


def main():
    args, counts, cpu, start = _arguments(), Counter(), 0.0, time.monotonic()
    for done, (status, report, seconds) in enumerate(_results(args), 1):
        counts[status] += 1
        cpu += seconds
        print(report, end="", flush=True)
        if done % _REPORT_EVERY == 0 or done == len(args.seeds):
            tally = ", ".join(f"{counts[x]} {x}" for x in (*STATUSES, "crashed"))
            clock = f"{time.monotonic() - start:.0f} s, {cpu / done:.2f} s of CPU each"
            print(f"{done} of {len(args.seeds)}: {tally}; {clock}", flush=True)
    return not _passes(counts, refusals=0.05 if args.recipe is any_recipe else 0.1)


if __name__ == "__main__":
    sys.exit(main())
