"""A few random programs in `jax.random` form, for each construct that a key is threaded through."""

import pytest

from tests.random_programs import constructs as c
from tests.random_programs.comparison import judge
from tests.random_programs.generator import Recipe, generate
from tests.random_programs.scope import add_draw
from tests.random_programs.translation import source


@pytest.mark.parametrize("reuses", [False, True])
@pytest.mark.parametrize("construct", [c.add_cond, c.add_scan, c.add_vmap, c.add_while])
@pytest.mark.one_in(3)
def test_threaded_keys_give_the_true_gradient_or_a_reuse_is_refused(construct, reuses):
    recipe = Recipe(
        opening=(construct, add_draw), strategies=("sample",), keyed=True, reuses=reuses
    )
    program = generate(construct.__name__, recipe)
    status, detail = judge(program)
    assert status in ("unbiased", "refused rightly"), f"{status}: {detail}\n{source(program)}"
