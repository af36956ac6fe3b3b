"""Splits a function of one run into what all runs share, and what each does for itself."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import JaxprEqn, Literal

from adev_jax.analysis.catalogue import ELEMENTWISE
from adev_jax.core.arrays import is_inexact
from adev_jax.core.compat import open_jaxpr, rebind
from adev_jax.engine.crediting.peers import PEERS

_REPEATED = ELEMENTWISE | {"slice", "squeeze"}


class Split:
    """`fn(x)`, as `self(self.shared, x)`.

    Every tangent that enters a run comes through `shared`, so those arrays are where reverse mode
    sums over the runs.

    Args:
        fn: A function that may close over tracers.
        example: The type of `x`.
        hoist: Whether to compute here, once, all that does not depend on `x`.
    """

    def __init__(self, fn: Callable[[Any], Any], example: Any, hoist: bool = True) -> None:
        closed, self.out_type = jax.make_jaxpr(lambda x: fn(x), return_shape=True)(example)
        self.jaxpr, consts = open_jaxpr(closed)
        self._known = dict(zip(self.jaxpr.constvars, consts, strict=True))
        traced = {var for var, x in self._known.items() if isinstance(x, jax.core.Tracer)}
        own, once, self.eqns = set(self.jaxpr.invars), [], []
        for eqn in self.jaxpr.eqns:
            read = _variables(eqn.invars)
            if not hoist or not own.isdisjoint(read) or _reads_peers(eqn):
                own.update(eqn.outvars)
                self.eqns.append(eqn)
                continue
            once.append(eqn)
            if not traced.isdisjoint(read):
                traced.update(eqn.outvars)
        _evaluate_once(once, self._known)
        read = _variables([*(x for eqn in self.eqns for x in eqn.invars), *self.jaxpr.outvars])
        values = {var: self._known[var] for var in read if var in traced and is_inexact(var.aval)}
        self.shared = list({id(x): x for x in values.values()}.values())
        positions = {id(x): i for i, x in enumerate(self.shared)}
        self.positions = {var: positions[id(x)] for var, x in values.items()}
        """Which shared array each variable holds."""

    def __call__(self, shared: Sequence[Any], x: Any) -> Any:
        env = self._known | {var: shared[i] for var, i in self.positions.items()}
        env.update(zip(self.jaxpr.invars, jax.tree.leaves(x), strict=True))
        _evaluate(self.eqns, env)
        return jax.tree.unflatten(jax.tree.structure(self.out_type), _read(env, self.jaxpr.outvars))


def bodies(eqn: JaxprEqn) -> Iterator[Any]:
    """The jaxprs that an equation runs."""
    for param in eqn.params.values():
        for x in param if isinstance(param, tuple) else [param]:
            if hasattr(x, "eqns"):
                yield open_jaxpr(x)[0]


def _reads_peers(eqn: JaxprEqn) -> bool:
    inner = (x for body in bodies(eqn) for x in body.eqns)
    return eqn.primitive.name == PEERS or any(map(_reads_peers, inner))


def _variables(atoms: Sequence[Any]) -> list[Any]:
    return list(dict.fromkeys(x for x in atoms if not isinstance(x, Literal)))


def _read(env: dict[Any, Any], atoms: Sequence[Any]) -> list[Any]:
    return [x.val if isinstance(x, Literal) else env[x] for x in atoms]


def _evaluate(eqns: Sequence[JaxprEqn], env: dict[Any, Any]) -> None:
    for eqn in eqns:
        env.update(zip(eqn.outvars, rebind(eqn, _read(env, eqn.invars)), strict=True))


def _evaluate_once(eqns: Sequence[JaxprEqn], env: dict[Any, Any]) -> None:
    """A value that is computed again, as by each step of a Python loop, is the same array."""
    seen: dict[Hashable, Any] = {}
    for eqn in eqns:
        key: Hashable = id(eqn)
        if eqn.primitive.name in _REPEATED:
            ins = (_bits(x) if isinstance(x, Literal) else id(env[x]) for x in eqn.invars)
            key = eqn.primitive, *ins, *eqn.params.items()
        if key not in seen:
            seen[key] = rebind(eqn, _read(env, eqn.invars))
        env.update(zip(eqn.outvars, seen[key], strict=True))


def _bits(literal: Literal) -> Hashable:
    return literal.aval, np.asarray(literal.val).tobytes()
