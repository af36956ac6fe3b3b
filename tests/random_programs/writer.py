"""The lines of each kind of statement."""

import numpy as np

from tests.random_programs import syntax as s
from tests.random_programs.operations import COMPARISONS


def show(x):
    match x:
        case s.Name():
            return f"v{x.id}"
        case s.Constant():
            return f"jnp.array({np.reshape(x.values, x.shape).tolist()})"
    return f"op.{x.operation}({', '.join([*map(show, x.args), *map(repr, x.params)])})"


def predicate(x):
    return show(x) if getattr(x, "operation", None) in COMPARISONS else f"{show(x)} > 0.5"


def parameters(x):
    return ", ".join([show(x.u), show(x.v), *([repr(x.threshold)] if x.threshold else [])])


class Writer:
    """Each method is named after a kind of statement."""

    def function(self, name, arguments, block, *first, returns="{}"):
        lines = [*first]
        for x in block.statements:
            lines += getattr(self, f"write_{type(x).__name__.lower()}")(x)
        lines.append("return " + returns.format(", ".join(map(show, block.results))))
        return [f"def {name}({arguments}):", *("    " + line for line in lines)]

    def root(self, *args):
        """A function whose draws are its own."""
        return self.function(*args)

    def write_let(self, x):
        yield f"{show(x.out)} = 1.0 * {show(x.value)}"

    def write_cost(self, x):
        yield f"aj.add_cost({show(x.value)}{'' if x.credit else ', credit=False'})"

    def write_draw(self, x):
        yield f'{show(x.out)} = draw("{x.strategy}", "{x.family}", {parameters(x)})'

    def write_cond(self, x):
        yield from self.function("yes", "", x.yes)
        yield from self.function("no", "", x.no)
        yield f"{show(x.out)} = lax.cond({predicate(x.test)}, yes, no)"

    def write_call(self, x):
        yield from self.function("call", "v0, v1", x.body)
        yield f"{show(x.out)} = jax.{x.wrapper}(call)(v0, v1)"

    def write_expect(self, x):
        yield from self.root("inner", "", x.body)
        yield f"{show(x.out)} = aj.expect(inner)"

    def write_vmap(self, x):
        yield from self.function("lane", show(x.row), x.body)
        yield f"{show(x.out)} = jax.vmap(lane, out_axes={x.out_axis})({show(x.rows)})"

    def write_scan(self, x):
        yield from self.function("step", f"{show(x.carry)}, {show(x.row)}", x.body)
        call = f"lax.scan(step, {show(x.init)}, {show(x.rows)}, reverse={x.reverse})"
        yield f"{show(x.last)}, {show(x.stacked)} = {call}"

    def write_while(self, x, *first, more=""):
        """`more` is the name of one more carry."""
        unpack = f"count, {show(x.carry)}, {show(x.alive)}, {more} = state"
        returns = f"count + 1, {{}}, {more}"
        yield from self.function("step", "state", x.body, unpack, *first, returns=returns)
        yield "def going(state):"
        yield f"    {unpack}"
        guard = f" & {show(x.guard)}" if x.guard else ""
        yield f"    return (count < {x.limit}) & ({show(x.alive)} > 0.5){guard}"
        yield f"state = lax.while_loop(going, step, (0, {show(x.init)}, 1.0, {more}))"
        yield f"{show(x.last)} = state[1]"
