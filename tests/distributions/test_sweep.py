"""A seeded part of the sweep. `python -m tests.distributions.sweep` runs all of it."""

import random

import distrax as dx
import numpyro.distributions as nd
import pytest

from tests.distributions.sweep.cases import CASES, CHECKS
from tests.distributions.sweep.judge import WRONG, judge


@pytest.mark.parametrize("check", random.Random(0).sample(CHECKS, 16), ids=", ".join)
@pytest.mark.one_in(2)
def test_a_draw_has_its_own_law(check):
    name, setting, loss = check
    verdict, line = judge(CASES[name], setting, loss)
    assert verdict != WRONG, line


@pytest.mark.parametrize("library", [nd, dx])
def test_every_class_is_swept(library):
    without_draws = {"Distribution", "ImproperUniform", "Unit"}
    under_other_names = {
        "Clipped", "HurdleLogits", "HurdleProbs", "LeftTruncatedDistribution", "LeftTruncatedGamma",
        "RightTruncatedDistribution", "RightTruncatedGamma", "TwoSidedTruncatedDistribution",
        "TwoSidedTruncatedGamma", "ZeroInflatedProbs",
    }  # fmt: skip
    classes = {
        x.__name__
        for x in vars(library).values()
        if isinstance(x, type) and issubclass(x, library.Distribution)
    }
    prefix = library.__name__.partition(".")[0]
    swept = {name.split()[1].rstrip(",") for name in CASES if name.startswith(prefix)}
    assert not classes - swept - without_draws - under_other_names
