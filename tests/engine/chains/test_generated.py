"""The first random chains. `make test-long` runs 500."""

import pytest

from tests.engine.chains.generated import check


@pytest.mark.parametrize("seed", range(4))
def test_a_random_chain_agrees_with_brute_force(seed):
    assert check(seed) in ("evidences", "means, merged")
