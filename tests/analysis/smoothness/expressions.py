"""Random piecewise expressions, as nested tuples, of which many are continuous by construction.

`x`, `y` and `z` move. `m` is data that does not, and that may be zero.
"""

import operator
import random

VARIABLES = "x", "y", "z", "m"
RELATIONS = {name: getattr(operator, name) for name in ("gt", "ge", "lt", "le", "eq", "ne")}
_OPERATORS = {name: getattr(operator, name) for name in ("add", "sub", "mul", "truediv", "pow")}
_SIGNS = dict(
    zip(
        [*RELATIONS, *_OPERATORS],
        [">", ">=", "<", "<=", "==", "!=", "+", "-", "*", "/", "**"],
        strict=True,
    )
)


def apply(xp, name, *args):
    """One step of an expression, in NumPy or in `jax.numpy`."""
    if name == "mask":
        return args[0] * 1.0
    return (RELATIONS.get(name) or _OPERATORS.get(name) or getattr(xp, name))(*args)


def evaluate(xp, e, variables, shared=None):
    """The value of an expression. Equal parts are computed once if there is a dict for them."""
    if not isinstance(e, tuple):
        return variables.get(e, e)
    if shared is not None and e in shared:
        return shared[e]
    args = [evaluate(xp, x, variables, shared) for x in e[1:]]
    if not any(hasattr(x, "dtype") for x in args):
        args[0] = xp.asarray(args[0], float)
    value = apply(xp, e[0], *args)
    if shared is not None:
        shared[e] = value
    return value


def text(e):
    if not isinstance(e, tuple):
        return str(e)
    name, *args = e[0], *map(text, e[1:])
    return f"({f' {_SIGNS[name]} '.join(args)})" if name in _SIGNS else f"{name}({', '.join(args)})"


def _step(name):
    return lambda *args: (name, *args)


add, sub, mul, div, power, where, size, sign = map(
    _step, ["add", "sub", "mul", "truediv", "pow", "where", "abs", "sign"]
)


class Writer:
    """Writes the expression of one seed."""

    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.pick = lambda *options: self.rng.choice(options)

    def number(self):
        return self.pick(-2.0, -1.0, -0.5, 0.3, 0.5, 1.0, 1.0, 2.0)

    def term(self, depth):
        """Any expression that has a variable in it."""
        if depth <= 0 or self.rng.random() < 0.25:
            return self.pick("x", "x", "x", "y", "y", "y", "z", "z", "m")
        return self.pick(self.smooth, self.smooth, self.smooth, self.kinked, self.piecewise)(depth)

    def operand(self, depth):
        return self.number() if self.rng.random() < 0.35 else self.term(depth)

    def function(self):
        name = self.pick("sin", "cos", "tanh", "exp", "square", "negative", "abs")
        return self.pick(lambda a: a, lambda a: a, _step(name))

    def smooth(self, depth):
        a, b = self.term(depth - 1), self.operand(depth - 1)
        return self.pick(
            add(a, b), sub(a, b), sub(b, a), mul(a, b), mul(a, b), mul(b, a), div(a, b),
            div(b, add(1.0, power(a, 2))), power(a, self.pick(2, 3)),
            (self.pick("sin", "cos", "tanh", "exp"), a),
        )  # fmt: skip

    def kinked(self, depth):
        a, b = self.term(depth - 1), self.operand(depth - 1)
        return self.pick(
            size(a), ("maximum", a, 0.0), ("maximum", a, b), ("minimum", a, b),
            ("clip", a, self.pick(-1.0, 0.0), 1.0), ("sqrt", size(a)), ("sqrt", power(a, 2)),
        )  # fmt: skip

    def test(self, a, b):
        return self.pick("gt", "gt", "ge", "lt", "le"), a, b

    def piecewise(self, depth):
        """A form whose sides meet if `a` and `b` are used throughout. Some get other ones."""
        a, b = self.term(depth - 1), self.operand(depth - 1)
        c, d = self.term(depth - 1), self.operand(depth - 1)
        a2, b2 = a, b
        if self.rng.random() < 0.2:
            a2, b2 = self.pick(
                (c, b), (a, d), (add(a, 0.01), b), (("negative", a), b), (size(a), b)
            )
        family = self.pick(self.glued, self.glued, self.factored, self.signed, self.singular)
        return family(a, b, c, d, a2, b2)

    def glued(self, a, b, c, d, a2, b2):
        f, test, gap = self.function(), self.test(a, b), sub(a2, b2)
        both = self.pick("logical_and", "logical_or"), test, self.test(c, d)
        return self.pick(
            where(test, f(a2), f(b2)),
            where(test, add(mul(gap, c), d), d),
            mul(("mask", test), mul(gap, d)),
            where(self.test(f(a), f(b)), gap, 0.0),
            where(self.test(size(a), b), power(a2, 2), mul(b2, size(a2))),
            where(self.test(size(a), 1.0), a2, power(a2, self.pick(2, 3))),
            where(self.test(power(a, 2), 1.0), sub(size(a2), 1.0), 0.0),
            where(("gt", a, c), c, where(("lt", a, ("negative", c)), ("negative", c), a2)),
            where(("gt", a, size(c)), size(c), where(("lt", a, 0.0), 0.0, a2)),
            where(both, mul(gap, self.pick(sub(c, d), sub(c, d), 1.0)), 0.0),
            where(test, where(self.test(c, d), gap, mul(gap, c)), 0.0),
            sub(("mask", test), ("mask", (test[0], a2, b2))),
        )

    def factored(self, a, b, c, d, a2, b2):
        gap, k = sub(a2, b2), self.pick(c, c, ("exp", c), power(c, 2), ("maximum", c, 0.0), "m")
        value = self.pick(gap, mul(gap, k), sub(mul(a2, k), mul(b2, k)))
        return self.pick(
            where(self.test(mul(a, k), mul(b, k)), value, 0.0),
            where(self.test(mul(a, k), k), mul(sub(a2, 1.0), self.pick(1.0, k)), 0.0),
            where(self.test(mul(sub(a, b), k), 0.0), value, 0.0),
            where(self.test(div(a, k), div(b, k)), value, 0.0),
            where(self.test(div(a, k), 1.0), sub(a2, k), 0.0),
            where(self.test(mul(a, k), b), sub(a2, div(b2, k)), 0.0),
            where(self.test(mul(a, k), ("sin", k)), sub(a2, div(("sin", k), k)), 0.0),
            where(self.test(mul(a, c), mul(b, d)), mul(a2, c), mul(b2, d)),
            mul(sign(sub(mul(a, k), mul(b, k))), value),
        )

    def signed(self, a, b, c, d, a2, b2):
        part = sub(a2, ("floor", a))
        return self.pick(
            mul(sign(a), power(size(a2), self.pick(0.5, 1.0, 2.0))),
            mul(sign(sub(a, b)), mul(sub(a2, b2), d)),
            mul(sign(a), ("maximum", sub(size(a2), self.pick(0.5, size(c), c)), 0.0)),
            add(("floor", a), power(part, self.pick(1, 2))),
            mul(part, sub(self.pick(1.0, 1.0, d), part)),
            size(sub(a2, ("round", a))),
            sub(("ceil", a), ("floor", a2)),
            size(sub(("mod", a, 1.0), self.pick(0.5, 0.5, 0.3))),
        )

    def singular(self, a, b, c, d, a2, b2):
        zero, above = ("eq", a, 0.0), ("gt", a, self.pick(0.0, 0.0, 1e-8))
        safe, limit = self.pick(a2, where(zero, 1.0, a2)), self.pick(0.0, 0.5, 1.0, 1.0)
        top = self.pick(
            ("sin", a), sub(("exp", a), 1.0), size(a), mul(a, c), mul(a, size(a)),
            ("minimum", a, 0.0), ("sqrt", power(a, 2)), div(sub(1.0, ("cos", a)), safe),
        )  # fmt: skip
        ratio = self.pick(div(top, safe), div(top, safe), mul(top, div(1.0, safe)))
        return self.pick(
            ratio,
            mul(ratio, a2),
            where(zero, limit, ratio),
            where(above, ratio, limit),
            where(above, mul(a2, ("log", where(above, a2, 1.0))), 0.0),
            where(self.test(a, 0.0), ("tanh", div(1.0, a2)), self.pick(1.0, -1.0)),
            power(self.pick(0.0, 2.0, ("maximum", c, 0.0)), ("maximum", a, 0.0)),
        )


def expression(seed):
    writer = Writer(seed)
    return writer.piecewise(writer.pick(1, 1, 2, 2, 2, 3))
