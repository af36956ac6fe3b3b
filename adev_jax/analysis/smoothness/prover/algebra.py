"""What JAX's elementwise primitives do to polynomials."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from adev_jax.analysis.smoothness.prover.polynomial import Polynomial, error_of, number, opaque
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Op

_NUMERIC: dict[str, Callable[..., Any]] = {
    "abs": np.abs, "acos": np.arccos, "acosh": np.arccosh, "asin": np.arcsin, "asinh": np.arcsinh,
    "atan": np.arctan, "atanh": np.arctanh, "cbrt": np.cbrt, "ceil": np.ceil, "cos": np.cos,
    "cosh": np.cosh, "erf": special.erf, "erfc": special.erfc, "exp": np.exp, "exp2": np.exp2,
    "expm1": np.expm1, "floor": np.floor, "igamma": special.gammainc, "igammac": special.gammaincc,
    "is_finite": np.isfinite, "lgamma": special.gammaln, "log": np.log, "log1p": np.log1p,
    "log2": np.log2, "logistic": special.expit, "max": np.maximum, "min": np.minimum,
    "pow": np.power, "sign": np.sign, "sin": np.sin, "sinh": np.sinh, "sqrt": np.sqrt,
    "tan": np.tan, "tanh": np.tanh, "cospi": lambda x: special.cosdg(180 * x),
    "sinpi": lambda x: special.sindg(180 * x), "tanpi": lambda x: special.tandg(180 * x),
    "digamma": special.digamma, "erf_inv": special.erfinv, "zeta": special.zeta,
    "polygamma": special.polygamma,
}  # fmt: skip
_UNIT_SLOPE = {
    "asin", "asinh", "atan", "atanh", "exp", "expm1", "log1p", "sin", "sinh", "tan", "tanh",
}  # fmt: skip
_DEGREES = {"abs": 1, "cbrt": 1 / 3, "max": 1, "min": 1, "rsqrt": -0.5, "sqrt": 0.5}
_SMALL = 1e-8
_MAX_CHOICE = 12


def select(which: Polynomial, cases: list[Polynomial]) -> Polynomial:
    """The case that `which` picks."""
    if which.value in range(len(cases)):
        return cases[int(which.offset)]
    if not all(case.is_finite for case in cases):
        return opaque("select", which, *cases)
    if len(cases) == 2 and sum(len(x.terms) for x in (which, *cases)) <= _MAX_CHOICE:
        return cases[0] + which * (cases[1] - cases[0])
    same = all(case.key == cases[0].key for case in cases)
    return cases[0] if same else opaque("select", which, *cases)


def logical(name: str, x: Polynomial, y: Polynomial) -> Polynomial | None:
    """A boolean operation on zeros and ones, if it is one."""
    if name in ("and", "or", "xor"):
        return x * y if name == "and" else x + y - x * y * number(1 + (name == "xor"))
    return number(1) - x if name == "not" else None


def arithmetic(node: Op, x: Polynomial, y: Polynomial) -> Polynomial | None:
    """An operation that polynomials are closed under, if it is one."""
    match node.name:
        case "add" | "add_any":
            return x + y
        case "sub":
            return x - y
        case "neg":
            return -x
        case "mul" | "square":
            return x * y
        case "div" if is_inexact(node.outs[0]):
            return x * y.reciprocal()
        case "rsqrt":
            return function("sqrt", [x]).reciprocal()
        case "integer_pow" if abs(node.params["y"]) <= (8 if len(x.terms) > 1 else 64):
            return _power(x, node.params["y"])
        case "pow" if y.value in range(-8, 9):
            return _power(x, int(y.offset))
        case "pow" if x.value == 1:
            return x
    return None


def leading_term(name: str, args: list[Polynomial]) -> Polynomial | None:
    """An operation on what a probe has made small, so that `sin(x * y) / x` has a limit."""
    x, y = args[0], args[-1]
    if all(arg.value is not None for arg in args):
        return None
    if name == "pow" and y.value and abs(y.value) < _SMALL:
        return number(1) + y * function("log", [x])
    if not 0 < (size := max(arg.size for arg in args)) < _SMALL:
        return None
    if name in _UNIT_SLOPE:
        return x + number(name == "exp", error=size**2)
    if name in _DEGREES:
        units = [arg * number(1 / size) for arg in args]
        value = function("sqrt", units).reciprocal() if name == "rsqrt" else function(name, units)
        return value * number(size ** _DEGREES[name])
    return None


def is_indeterminate(name: str, args: list[Polynomial]) -> bool:
    """Whether the limits of the arguments do not give that of the result, as in `0**0`."""
    if name == "pow" and args[0].value == args[1].value == 0:
        return True
    return name in _NUMERIC and any(x.value is None and not x.is_finite for x in args)


def _power(x: Polynomial, n: int) -> Polynomial:
    return reduce(operator.mul, [x if n > 0 else x.reciprocal()] * abs(n), number(1))


def function(name: str, args: list[Polynomial], params: Any = None) -> Polynomial:
    """Any other operation: a number if its arguments are, and else an atom."""
    if name not in _NUMERIC:
        return opaque((name, repr(params)), *args)
    if name in ("igamma", "igammac") and args[1].value == 0:
        return number(name == "igammac")
    if any(arg.value is None for arg in args):
        return opaque(name, *args) if all(arg.is_finite for arg in args) else _singular(name, args)
    values = np.array([arg.offset for arg in args])
    value = float(_NUMERIC[name](*values))
    rounded = float(_NUMERIC[name](*values + [1e-7 * arg.scale for arg in args]))
    smooth = name not in ("ceil", "floor", "sign") and abs(rounded - value) < 1e-5
    return number(value, abs(rounded - value) / 1e-7 if smooth else 0, error_of(*args))


def _singular(name: str, args: list[Polynomial]) -> Polynomial:
    """An atom whose argument is not finite equals no other."""
    return opaque((name, object()), *args)
