import jax
import pytest


@pytest.fixture(autouse=True, scope="module")
def _free_compiled_code():
    """Thousands of live executables exhaust the memory maps of a process."""
    yield
    jax.clear_caches()
