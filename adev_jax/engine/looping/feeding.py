"""Which carries pass a tangent to which.

A carry that nothing differentiates, such as the norm that tests for convergence, may have a NaN for
its derivative. A cotangent of zero would not hide that, so its part of the step must be left out.
"""

from collections.abc import Iterable

import jax
from jax.extend.core import Var

from adev_jax.core.compat import open_jaxpr
from adev_jax.engine.looping.loop import Key, Loop, Values, pick

Feeders = dict[Key, set[Key]]


def feeders(loop: Loop, moved: list[Key]) -> Feeders:
    """For each carry that moves, those whose tangents may reach it in one step."""
    if len(moved) < 2:
        return {key: {key} for key in moved}

    def push(tangents: list[jax.Array], values: Values) -> list[jax.Array]:
        step = lambda *xs: pick(loop.step(values | dict(zip(moved, xs, strict=True))), moved)
        changes = jax.jvp(step, [values[key] for key in moved], tangents)[1]
        return [changes[key] for key in moved]

    traced = jax.make_jaxpr(push)([loop.carry[key] for key in moved], loop.consts | loop.carry)
    jaxpr = open_jaxpr(traced)[0]
    if any(eqn.effects for eqn in jaxpr.eqns):  # A tangent could pass through a mutable array.
        return {key: set(moved) for key in moved}
    found = {var: {key} for var, key in zip(jaxpr.invars, moved, strict=False)}
    of = lambda *xs: set().union(*(found.get(x, ()) for x in xs if isinstance(x, Var)))
    for eqn in jaxpr.eqns:
        found |= dict.fromkeys(eqn.outvars, of(*eqn.invars))
    return {key: of(var) for key, var in zip(moved, jaxpr.outvars, strict=True)}


def upstream(fed_by: Feeders, keys: Iterable[Key]) -> list[Key]:
    """Those of `keys` that move, and the carries that feed them in any number of steps."""
    found = fed_by.keys() & keys
    while more := set().union(*(fed_by[key] for key in found)) - found:
        found |= more
    return sorted(found)


def groups(fed_by: Feeders) -> list[list[Key]]:
    """The carries that feed another, and then each of the rest by itself."""
    feeding = set().union(*(keys - {key} for key, keys in fed_by.items()))
    return list(filter(None, [sorted(feeding), *([key] for key in fed_by if key not in feeding)]))
