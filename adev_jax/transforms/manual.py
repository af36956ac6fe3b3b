"""Lets the engine run inside `shard_map`, whose types record along which axes a value varies.

The engine starts loops and fills branches with constants, which do not vary. So every input is
first made to vary along all the axes, that is then forgotten, and it is restored on the outputs.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from adev_jax.core.compat import varying_axes, with_varying_axes

_retype_p = Primitive("adev_retype")
_retype_p.def_impl(lambda x, **_: x)
_retype_p.def_abstract_eval(lambda x, *, old, new: with_varying_axes(x, new))
mlir.register_lowering(_retype_p, lambda _, x, **__: [x])
ad.deflinear2(_retype_p, lambda ct, _, *, old, new: [_retype_p.bind(ct, old=new, new=old)])
batching.defvectorized(_retype_p)


def unvarying(inputs: Sequence[Any]) -> tuple[list[Any], Callable[[Any], Any]]:
    """The inputs without their varying axes, and a function that puts these on the outputs."""
    axes, none = frozenset().union(*map(varying_axes, inputs)), frozenset[Any]()
    if not axes:
        return list(inputs), lambda outputs: outputs

    def forget(x: Any) -> Any:
        if missing := axes - varying_axes(x):
            x = lax.pcast(x, tuple(missing), to="varying")
        return _retype_p.bind(x, old=axes, new=none)

    restore = lambda x: _retype_p.bind(x, old=none, new=axes)
    return list(map(forget, inputs)), lambda outputs: jax.tree.map(restore, outputs)
