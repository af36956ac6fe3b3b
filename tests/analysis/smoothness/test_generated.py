"""The prover accepts no random expression in which a numerical search finds a jump."""

import pytest

from tests.analysis.smoothness.expressions import add, div, mul, size, sub, where
from tests.analysis.smoothness.generated import groups, verdict
from tests.analysis.smoothness.search import search


def test_no_jump_is_accepted():
    found = groups([verdict(seed) for seed in range(300)])
    assert not [str(x) for x in found["accepted, with a jump"]]
    assert len(found["accepted"]) > 150
    assert len(found["refused"]) - len(found["refused, and no jump found"]) > 60


@pytest.mark.parametrize(
    ("e", "jumps", "at_a_pole"),
    [
        (where(("gt", mul("x", "y"), "y"), sub("x", 1.0), 0.0), True, False),
        (where(("gt", "x", 0.0), add("x", 0.001), 0.0), True, False),
        (div("x", size("x")), True, False),
        (("mod", "x", 1.0), True, False),
        (("tanh", div(1.0, "x")), False, True),
        (mul(("sign", "x"), ("sqrt", size("x"))), False, False),
        (div(1.0, "x"), False, False),
    ],
)
def test_the_search_tells_jumps_from_kinks_and_poles(e, jumps, at_a_pole):
    assert [bool(x) for x in search(e)] == [jumps, at_a_pole]
