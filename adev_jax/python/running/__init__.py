"""What a rewritten function calls: plain Python where a test is known, and `lax` where traced."""

from adev_jax.python.running.blocks import certain, if_, leave, resume, run, then, within
from adev_jax.python.running.calls import call, explaining
from adev_jax.python.running.identity import IsFalse, IsTrue, is_
from adev_jax.python.running.loops import for_, range_, while_
from adev_jax.python.running.operators import (
    and_,
    assign,
    choose,
    compare,
    frameless,
    known,
    not_,
    or_,
    truth,
)

__all__ = [
    "IsFalse", "IsTrue", "and_", "assign", "call", "certain", "choose", "compare", "explaining",
    "for_", "frameless", "if_", "is_", "known", "leave", "not_", "or_", "range_", "resume", "run",
    "then", "truth", "while_", "within",
]  # fmt: skip
