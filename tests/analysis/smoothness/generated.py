"""Checks the prover's verdicts on random expressions against a numerical search for jumps.

`python -m tests.analysis.smoothness.generated --expressions 5000` prints the figures.
"""

import argparse
import sys
import time
from typing import NamedTuple

import jax
import jax.numpy as jnp

from adev_jax.analysis.smoothness.jumps import Smoothness
from adev_jax.core.closure import trace
from tests.analysis.smoothness.expressions import VARIABLES, evaluate, expression, text
from tests.analysis.smoothness.search import Found, search


class Verdict(NamedTuple):
    seed: int
    accepted: bool
    found: Found

    def __str__(self):
        point = self.found.jump or self.found.at_a_pole
        return f"seed {self.seed}: {text(expression(self.seed))}" + f" at {point}" * bool(point)


def is_accepted(e, share):
    """Whether the analysis finds no jump. Equal parts are computed once, or written out again."""

    def program(*args):
        variables = {name: x + 0.0 for name, x in zip(VARIABLES, args, strict=True)}
        return evaluate(jnp, e, variables, {} if share else None)

    block, _, _ = trace(program, *[0.3] * len(VARIABLES))
    return not Smoothness(block, {}, block.ins[:3]).jumps(block.outs)


def verdict(seed):
    e = expression(seed)
    return Verdict(seed, is_accepted(e, share=seed % 4 > 0), search(e, seed))


def groups(verdicts):
    accepted, refused = ([x for x in verdicts if x.accepted == side] for side in (True, False))
    return {
        "accepted": accepted,
        "refused": refused,
        "refused, and no jump found": [x for x in refused if not any(x.found)],
        "accepted, with a jump made of a pole": [x for x in accepted if x.found.at_a_pole],
        "accepted, with a jump": [x for x in accepted if x.found.jump],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--expressions", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--show", type=int, default=10, help="examples of each fault, at most")
    options, start = parser.parse_args(), time.perf_counter()
    found = groups([verdict(options.first + i) for i in range(options.expressions)])
    seconds = time.perf_counter() - start
    print(f"JAX {jax.__version__}: {options.expressions} expressions in {seconds:.0f} s")
    for name, verdicts in found.items():
        print(f"{name}: {len(verdicts)}")
        for x in sorted(verdicts, key=lambda x: len(str(x)))[: options.show * ("," in name)]:
            print(f"  {x}")
    return bool(found["accepted, with a jump"])


if __name__ == "__main__":
    sys.exit(main())
