"""Keeps derivatives finite at the poles that a simulator reaches when nothing more can happen.

Then `noise / total` is infinite, `rates / total` is NaN and `log(rates)` is -inf. A sampler takes
no derivative of these. A draw does, and zero times their slopes would be NaN.
"""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array

from adev_jax.analysis.constants import fill
from adev_jax.analysis.keys.tables import loops_around
from adev_jax.analysis.thresholds.survey import Survey
from adev_jax.core.compat import rebind
from adev_jax.core.graph import Loop, Op, Var
from adev_jax.core.load import Cursor, load_op
from adev_jax.core.tangents import incidental

_POLES = "div", "log"
"""These have a pole where their last input is zero."""
_BETWEEN = "add", "broadcast_in_dim", "convert_element_type", "reshape", "squeeze", "sub"
_DEPTH = 6


def waits(survey: Survey) -> set[Op]:
    """The divisions by a rate that moves and may be zero, which turn noise into a waiting time."""
    spread, ops = survey.densities, [x for x in survey.block.walk() if isinstance(x, Op)]
    scaling = (x for x in ops if x.name in ("div", "mul") and spread[x.outs[0]])
    nodes = {y for x in scaling for y in (x, *(var.node for var in x.ins))}
    is_rate = lambda x: survey.tangents[x] and not spread[x]
    divisions = (x for x in ops if x in nodes and x.name == "div" and is_rate(x.ins[1]))
    return {x for x in divisions if survey.factors.intervals.may_vanish(x.ins[1])}


def still_at_zero(rate: Array) -> Array:
    """A rate, without its tangent where it is zero."""
    return jnp.where(incidental(rate != 0), rate, incidental(rate))


def without_poles(at: Cursor, var: Var) -> Var:
    """A variable with the value of `var`, and its derivative wherever that is finite."""
    loops = [x for x in at.within if isinstance(x, Loop)]

    def again(var: Var, depth: int) -> Var:
        node = var.node
        if not depth or not isinstance(node, Op) or node.name not in (*_POLES, *_BETWEEN):
            return var
        if not jnp.issubdtype(var.dtype, jnp.floating) or loops_around(node) != loops:
            return var
        ins = [again(x, depth - 1) for x in node.ins]
        if node.name in _POLES and not fill(ins[-1]):
            return at.apply(partial(_guarded, lambda *xs: rebind(node.eqn, xs)[0]), *ins)
        return var if ins == node.ins else load_op(at, node.eqn, ins)[0]

    return again(var, _DEPTH)


def _guarded(fn: Callable[..., Array], *args: Array) -> Array:
    regular = incidental(args[-1] != 0)
    value = fn(*args[:-1], jnp.where(regular, args[-1], 1))
    return jnp.where(regular, value, incidental(fn(*args)))
