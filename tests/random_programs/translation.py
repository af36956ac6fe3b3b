"""Writes a random program as the source of an ordinary JAX function.

What runs is the text that a report prints. It needs `from tests.random_programs.translation import
aj, draw, jax, jnp, lax, op`.
"""

import linecache
from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import adev_jax as aj
from tests.random_programs import syntax as s
from tests.random_programs.draws import ESTIMATORS, draw
from tests.random_programs.operations import COMPARISONS, OPERATIONS

op = SimpleNamespace(
    hold=lax.stop_gradient, **ESTIMATORS, **{k: partial(f, jnp) for k, f in OPERATIONS.items()}
)
_FILE = "<random program>"


def source(program):
    """The definition of `loss`, a function of three floats."""
    return "\n".join(_function("loss", "theta", program.body, "v0, v1, v2 = theta")) + "\n"


def as_loss(program):
    text = source(program)
    linecache.cache[_FILE] = len(text), None, text.splitlines(True), _FILE
    scope = {"aj": aj, "draw": draw, "jax": jax, "jnp": jnp, "lax": lax, "op": op}
    exec(compile(text, _FILE, "exec"), scope)
    return scope["loss"]


def _show(x):
    match x:
        case s.Name():
            return f"v{x.id}"
        case s.Constant():
            return f"jnp.array({np.reshape(x.values, x.shape).tolist()})"
    return f"op.{x.operation}({', '.join([*map(_show, x.args), *map(repr, x.params)])})"


def _predicate(x):
    return _show(x) if getattr(x, "operation", None) in COMPARISONS else f"{_show(x)} > 0.5"


def _function(name, arguments, block, *first, returns="{}"):
    lines = [*first, *(line for x in block.statements for line in _statement(x))]
    lines.append("return " + returns.format(", ".join(map(_show, block.results))))
    return [f"def {name}({arguments}):", *("    " + line for line in lines)]


def _statement(x):
    match x:
        case s.Let():
            yield f"{_show(x.out)} = 1.0 * {_show(x.value)}"
        case s.Cost():
            yield f"aj.add_cost({_show(x.value)}{'' if x.credit else ', credit=False'})"
        case s.Draw():
            rest = [_show(x.u), _show(x.v), *([repr(x.threshold)] if x.threshold else [])]
            yield f'{_show(x.out)} = draw("{x.strategy}", "{x.family}", {", ".join(rest)})'
        case s.Cond():
            yield from _function("yes", "", x.yes)
            yield from _function("no", "", x.no)
            yield f"{_show(x.out)} = lax.cond({_predicate(x.test)}, yes, no)"
        case s.Call():
            yield from _function("call", "v0, v1", x.body)
            yield f"{_show(x.out)} = jax.{x.wrapper}(call)(v0, v1)"
        case s.Expect():
            yield from _function("inner", "", x.body)
            yield f"{_show(x.out)} = aj.expect(inner)"
        case s.Vmap():
            yield from _function("lane", _show(x.row), x.body)
            yield f"{_show(x.out)} = jax.vmap(lane, out_axes={x.out_axis})({_show(x.rows)})"
        case s.Scan():
            yield from _function("step", f"{_show(x.carry)}, {_show(x.row)}", x.body)
            call = f"lax.scan(step, {_show(x.init)}, {_show(x.rows)}, reverse={x.reverse})"
            yield f"{_show(x.last)}, {_show(x.stacked)} = {call}"
        case s.While():
            yield from _while(x)


def _while(x):
    unpack = f"count, {_show(x.carry)}, {_show(x.alive)} = state"
    yield from _function("step", "state", x.body, unpack, returns="count + 1, {}")
    yield "def going(state):"
    yield f"    {unpack}"
    guard = f" & {_show(x.guard)}" if x.guard else ""
    yield f"    return (count < {x.limit}) & ({_show(x.alive)} > 0.5){guard}"
    yield f"{_show(x.last)} = lax.while_loop(going, step, (0, {_show(x.init)}, 1.0))[1]"
