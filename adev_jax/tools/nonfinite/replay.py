"""Replays one estimate step by step, and follows what is not finite from where it arises."""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn, Literal

from adev_jax.analysis.catalogue import ELEMENTWISE
from adev_jax.core.compat import open_jaxpr, rebind, scan_arity
from adev_jax.core.labels import label_of
from adev_jax.engine.looping.derivative import derivative_p
from adev_jax.tools.nonfinite.marks import GIVEN, NONE, Marked, broken, inherited, of_a_test

_CALLS = {"jit", "closed_call", "remat2", "custom_jvp_call", "custom_vjp_call"}


class Culprit(NamedTuple):
    """An operation that gave an element which is not finite, and inherited no mark for it."""

    label: int | None
    """The id of the node of the graph that it belongs to."""
    name: str
    operands: list[Any]
    """Those of that element, if the operation is elementwise."""
    result: Any
    given: bool
    """Whether it only passed on an argument or a constant."""


class Replay:
    """Runs a closed jaxpr. Marks are indices into `culprits`."""

    def __init__(self, jaxpr: Any) -> None:
        self.jaxpr = jaxpr
        self.culprits: list[Culprit] = []
        self.steps = 0
        """How many equations it has gone through, over all calls."""
        self._marks: dict[Any, int] = {}
        self._compiled = cache(lambda jaxpr: jax.jit(partial(_every_value, jaxpr)))
        self._opened = cache(lambda form, *types: jax.make_jaxpr(form)(*types))

    def __call__(self, args: Sequence[Any]) -> list[Marked]:
        self.culprits, self._marks = [], {}
        return self._run(self.jaxpr, list(map(Marked.given, args)), None)

    def _run(self, closed: Any, args: Sequence[Marked], label: int | None) -> list[Marked]:
        jaxpr, consts = open_jaxpr(closed)
        args = [*map(Marked.given, consts), *args]
        env = dict(zip([*jaxpr.constvars, *jaxpr.invars], args, strict=True))
        read = lambda atoms: [
            Marked.given(x.val) if isinstance(x, Literal) else env[x] for x in atoms
        ]
        self.steps += len(jaxpr.eqns)
        values = self._compiled(jaxpr)([x.value for x in args])
        for eqn, outs in zip(jaxpr.eqns, values, strict=True):
            ins = read(eqn.invars)
            tests = any(x.dtype == bool for x in outs) and any(x.marks is not None for x in ins)
            if tests or any(broken(x) is not None for x in outs):
                own = label_of(eqn)
                marked = self._equation(eqn, ins, outs, label if own is None else own)
            else:
                marked = list(map(Marked, outs))
            env.update(zip(eqn.outvars, marked, strict=True))
        return read(jaxpr.outvars)

    def _equation(self, eqn: JaxprEqn, ins: list[Marked], outs: Any, label: Any) -> list[Marked]:
        name, params = eqn.primitive.name, eqn.params
        if name in _CALLS:
            return self._run(params.get("jaxpr") or params["call_jaxpr"], ins, label)
        if name == "cond":
            return self._run(params["branches"][int(ins[0].value)], ins[1:], label)
        if name == "scan":
            return self._scan(eqn, ins, outs, label)
        if name == "while":
            return self._while(eqn, ins, label)
        if eqn.primitive is derivative_p:
            return self._run(
                self._opened(params["form"], *(x.aval for x in eqn.invars)), ins, label
            )
        if all(x.dtype == bool for x in outs):
            return [Marked(x, of_a_test(eqn, ins, x)) for x in outs]
        pairs = zip(outs, inherited(eqn, ins, outs), strict=True)
        return [self._blamed(eqn, ins, out, marks, label) for out, marks in pairs]

    def _blamed(
        self, eqn: JaxprEqn, ins: list[Marked], out: Any, marks: np.ndarray, label: int | None
    ) -> Marked:
        if (bad := broken(out)) is None:
            return Marked(out)
        name = eqn.primitive.name
        for mark in (NONE,) if label is None else (NONE, GIVEN):
            if not (new := bad & (marks == mark)).any():
                continue
            if (key := (id(eqn), label, mark)) not in self._marks:
                first = lambda x, new=new: np.broadcast_to(np.asarray(x), new.shape)[new][0]
                operands = [first(x.value) for x in ins] if name in ELEMENTWISE else []
                self._marks[key] = len(self.culprits)
                self.culprits.append(Culprit(label, name, operands, first(out), mark == GIVEN))
            marks = np.where(new, self._marks[key], marks)
        return Marked(out, np.where(bad, marks, NONE))

    def _scan(self, eqn: JaxprEqn, ins: list[Marked], outs: Any, label: Any) -> list[Marked]:
        start, count = scan_arity(eqn)
        consts, carry, xs = ins[:start], ins[start : start + count], ins[start + count :]
        stacked = [np.full(y.shape, NONE) for y in outs[count:]]
        for i in range(eqn.params["length"])[:: -1 if eqn.params["reverse"] else 1]:
            now = [Marked(x[i], None if marks is None else marks[i, ...]) for x, marks in xs]
            step = self._run(eqn.params["jaxpr"], [*consts, *carry, *now], label)
            carry = step[:count]
            for marks, y in zip(stacked, step[count:], strict=True):
                marks[i] = y.every
        return carry + list(map(Marked, outs[count:], stacked))

    def _while(self, eqn: JaxprEqn, ins: list[Marked], label: Any) -> list[Marked]:
        split = eqn.params["cond_nconsts"]
        end = split + eqn.params["body_nconsts"]
        carry = ins[end:]
        while (
            live := self._run(eqn.params["cond_jaxpr"], ins[:split] + carry, label)[0].value
        ).any():
            new = self._run(eqn.params["body_jaxpr"], ins[split:end] + carry, label)
            carry = list(map(partial(_where, live), new, carry)) if live.ndim else new
        return carry


def _where(live: Any, x: Marked, y: Marked) -> Marked:
    live = np.expand_dims(live, tuple(range(live.ndim, jnp.ndim(x.value))))
    return Marked(jnp.where(live, x.value, y.value), np.where(live, x.every, y.every))


def _every_value(jaxpr: Any, args: Sequence[Any]) -> list[list[Any]]:
    env, values = dict(zip([*jaxpr.constvars, *jaxpr.invars], args, strict=True)), []
    for eqn in jaxpr.eqns:
        values.append(
            rebind(eqn, [x.val if isinstance(x, Literal) else env[x] for x in eqn.invars])
        )
        env.update(zip(eqn.outvars, values[-1], strict=True))
    return values
