"""A few dozen random programs, picked so that every strategy, construct and option has some."""

from functools import cache

import pytest

from tests.random_programs import syntax as s
from tests.random_programs.comparison import judge
from tests.random_programs.generator import FAMILIES, generate

GROUPS = {
    "strategies": [*FAMILIES],
    "constructs": ["Cond", "Scan", "reverse", "While", "Vmap", "jit", "checkpoint", "Cost"],
    "mixing": ["cumsum", "roll", "softmax", "matmul", "gather", "reshape", "transpose", "lookup"],
    "options": ["num_samples", "batch_size", "reduce_variance", "noise", "forward"],
}


def features(program):
    found = {*dict(program.options)}
    for node in s.walk(program):
        found.add(type(node).__name__)
        found.update(getattr(node, name, None) for name in ("strategy", "wrapper", "operation"))
        found.update(name for name in ("reverse", "forward") if getattr(node, name, False))
    return found


@cache
def chosen():
    """A program of its own for each feature."""
    pool = {program: features(program) for seed in (1, 4) for program in generate(seed, 150)}
    picks = {}
    for feature in (feature for group in GROUPS.values() for feature in group):
        picks[feature] = next(program for program, found in pool.items() if feature in found)
        del pool[picks[feature]]
    return picks


@pytest.mark.parametrize("group", GROUPS)
def test_random_programs_are_unbiased(group):
    verdicts = {feature: judge(chosen()[feature]) for feature in GROUPS[group]}
    assert not {name: x for name, x in verdicts.items() if x.status in ("biased", "refused")}
    assert sum(x.status == "under-powered" for x in verdicts.values()) < len(verdicts) / 2, verdicts
