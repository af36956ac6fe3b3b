"""`is`, which asks for something that a traced value does not keep.

A traced flag is neither `True` nor `False`, and what a traced test chooses is a copy of both sides.
"""

from typing import Any

from adev_jax.core.source import here
from adev_jax.errors import UnsupportedError
from adev_jax.python.running.forms import Mismatch, leaves, unify
from adev_jax.python.running.operators import is_flag, known
from adev_jax.python.running.variables import session

_CHOSEN = (
    "`is` needs the identity of a value that a traced test chose, and such a value is a copy. "
    "Keep a flag or an index that says which one was chosen, and test that."
)


def is_(a: Any, b: Any, construct: str = "`is`") -> bool:
    """`a is b`."""
    if id(a) in session().twins or id(b) in session().twins:
        _refuse_if_alike(a, b)
    if a is b:
        return True
    for x, other in (a, b), (b, a):
        if is_flag(x) and (is_flag(other) or isinstance(other, bool)):
            known(x, construct, "Test it with a plain `if`, or with `==`.")
    if (chosen := session().chosen) and any(id(x) in chosen for x in leaves((a, b))):
        _refuse_if_alike(a, b)
    return False


def _refuse_if_alike(a: Any, b: Any) -> None:
    try:
        unify(a, b)
    except Mismatch:
        return
    raise UnsupportedError(here(_CHOSEN))


class _Constant(type):
    """As a class pattern, it matches what is its `value`, however deep in the subject."""

    value: bool

    def __instancecheck__(cls, x: Any) -> bool:
        return is_(x, cls.value, "`match`")


IsTrue = _Constant("IsTrue", (), {"value": True})
IsFalse = _Constant("IsFalse", (), {"value": False})
