"""A few random chains that are long enough to merge. `make test-long` runs 500."""

import pytest

from tests.engine.chains.generated import check


@pytest.mark.parametrize("seed", [1, 3, 4])
@pytest.mark.one_in(2)
def test_a_random_chain_agrees_with_brute_force(seed):
    assert check(seed) != "means, by paths"
