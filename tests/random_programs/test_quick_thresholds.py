"""A few random programs for each way in which a draw meets a threshold that moves."""

import pytest

from tests.random_programs import constructs as c
from tests.random_programs import thresholds as t
from tests.random_programs.comparison import judge
from tests.random_programs.generator import Recipe, generate, threshold_recipe
from tests.random_programs.scope import add_draw
from tests.random_programs.translation import source

ALONE = {
    f"{statement.__name__}, {mode}": Recipe(mode, opening=(statement,))
    for statement in t.STATEMENTS
    for mode in ("reverse", "forward")
}
INSIDE = {
    construct.__name__: Recipe(opening=(construct, t.add_comparison), strategies=("reinforce",))
    for construct in (c.add_cond, c.add_scan, c.add_vmap, c.add_while)
}
MIXED = {
    f"with {by}": Recipe(opening=(add_draw, t.add_shared, add_draw), strategies=(by,))
    for by in ("enum", "weak", "reinforce")
}
RECIPES = ALONE | INSIDE | MIXED


@pytest.mark.parametrize("name", RECIPES)
@pytest.mark.one_in(5)
def test_a_threshold_that_moves_is_unbiased(name):
    program = generate(name, RECIPES[name])
    status, detail = judge(program)
    assert status == "unbiased", f"{status}: {detail}\n{source(program)}"


def test_a_rerun_that_rounds_its_level_in_another_way_still_crosses_it():
    status, detail = judge(generate(249, threshold_recipe))
    assert status == "unbiased", detail
