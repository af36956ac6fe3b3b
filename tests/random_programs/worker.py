"""What one process of the long run does with a seed."""

import gc
import itertools
import time
import traceback

import jax

from tests.random_programs.comparison import judge
from tests.random_programs.generator import generate
from tests.random_programs.translation import source

_FAULTS = "biased", "crashed", "refused though sound"
_CLEAR_EVERY = 200
_tried = itertools.count(1)


def start():
    gc.set_threshold(100_000)  # Tracing makes many objects, and frequent collections slow it.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    jax.config.update("jax_traceback_in_locations_limit", 0)


def _describe(program):
    notes = [program.mode, f"direction {program.direction}", f"options {dict(program.options)}"]
    return f"# {'; '.join([*notes, *program.excuses])}\n{source(program)}"


def try_seed(seed, recipe, verbose):
    """The status of one program, what to print about it, and the CPU time that it took."""
    began, program = time.process_time(), generate(seed, recipe)
    try:
        status, detail = judge(program)
    except Exception:
        status, detail = "crashed", traceback.format_exc(limit=-4)
    if next(_tried) % _CLEAR_EVERY == 0:
        jax.clear_caches()  # Thousands of live executables exhaust the memory maps of a process.
    seconds, report = time.process_time() - began, ""
    if verbose or status in (*_FAULTS, "too noisy"):
        report = f"Seed {seed}, {status}, {seconds:.1f} s: {detail}\n"
        report += _describe(program) if verbose > 1 or status in _FAULTS else ""
    return status, report, seconds
