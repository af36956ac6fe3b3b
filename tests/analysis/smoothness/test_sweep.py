"""The check, on the public functions of JAX and Optax."""

import pathlib
from functools import cache

import pytest

from tests.analysis.smoothness.functions import MODULES
from tests.analysis.smoothness.sweep import calls, numerical_jumps, refusals

GUARANTEES = pathlib.Path(__file__).parents[3] / "docs" / "guarantees.md"


@cache
def verdicts():
    """For each argument of each call, whether it jumps and whether it is refused."""
    results = ((call, refusals(call)) for module in MODULES for call in calls(module))
    return [(call, call.jumps_in(x), bool(why)) for call, row in results for x, why in row.items()]


def test_no_jumping_function_is_accepted():
    assert not [str(call) for call, jumps, refused in verdicts() if jumps and not refused]


def test_few_continuous_functions_are_refused_and_the_docs_list_them():
    continuous = {call.function for call, jumps, _ in verdicts() if not jumps}
    refused = {call.function for call, jumps, refused in verdicts() if refused and not jumps}
    assert len(continuous) >= 400
    assert len(refused) <= 0.02 * len(continuous)
    assert not [name for name in refused if f"`{name}`" not in GUARANTEES.read_text()]


@pytest.mark.parametrize("name", ["interp", "slogdet", "uniform.pdf", "uniform.cdf", "sinc"])
def test_labels_agree_with_a_numerical_search(name):
    for call in (x for module in MODULES for x in calls(module) if x.function.endswith(name)):
        assert numerical_jumps(call) == set(filter(call.jumps_in, call.names)), call
