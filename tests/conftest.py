import jax
import pytest

jax.config.update("jax_num_cpu_devices", 8)


@pytest.fixture(autouse=True, scope="module")
def _free_compiled_code():
    """Thousands of live executables exhaust the memory maps of a process."""
    yield
    jax.clear_caches()
