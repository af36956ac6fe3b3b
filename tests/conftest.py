import os
from collections import defaultdict
from itertools import count

import jax
import pytest

# The tests compile thousands of small programs, so compiling quickly halves their time.
FLAGS = ["--xla_backend_optimization_level=0", "--xla_cpu_parallel_codegen_split_count=1"]
if jax.__version_info__ < (0, 11):
    FLAGS.append("--xla_cpu_use_fusion_emitters=false")
os.environ["XLA_FLAGS"] = " ".join([*FLAGS, os.environ.get("XLA_FLAGS", "")])
jax.config.update("jax_num_cpu_devices", 8)


@pytest.fixture(autouse=True, scope="module")
def _free_compiled_code():
    """Thousands of live executables exhaust the memory maps of a process."""
    yield
    jax.clear_caches()


def pytest_addoption(parser):
    parser.addoption("--all-cases", action="store_true", help="run the slow tests and whole grids")


def pytest_collection_modifyitems(config, items):
    """Of a test that is marked `one_in(n)`, keep every n-th case. Drop the `slow` ones."""
    seen = defaultdict(count)

    def is_kept(item):
        mark = item.get_closest_marker("one_in")
        is_due = not mark or next(seen[item.function]) % mark.args[0] == 0
        return is_due and not item.get_closest_marker("slow")

    if not config.getoption("--all-cases", default=False):
        kept = dict.fromkeys(filter(is_kept, items))
        config.hook.pytest_deselected(items=[item for item in items if item not in kept])
        items[:] = kept
