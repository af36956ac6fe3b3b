"""Compiles a function that runs only briefly, with as little work as XLA allows."""

from functools import cache

import jax

_WANTED = {
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_cpu_use_fusion_emitters": False,
}


def quickly_compiled(fn, *args):
    return jax.jit(fn).lower(*args).compile(_options())


@cache
def _options():
    return {name: value for name, value in _WANTED.items() if _is_known(name, value)}


def _is_known(name, value):
    try:
        jax.jit(lambda: 0).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
