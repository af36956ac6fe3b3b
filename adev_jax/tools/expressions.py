"""Writes the operations of a graph as Python expressions."""

from typing import NamedTuple

import numpy as np

from adev_jax.analysis.constants import is_real
from adev_jax.core.graph import Const, Op

_ATOM = 9
_INFIX = {
    "or": ("|", 2), "xor": ("^", 2), "and": ("&", 3), "add": ("+", 4), "add_any": ("+", 4),
    "sub": ("-", 4), "mul": ("*", 5), "div": ("/", 5), "pow": ("**", 7), "lt": ("<", 1),
    "le": ("<=", 1), "gt": (">", 1), "ge": (">=", 1), "eq": ("==", 1), "ne": ("!=", 1),
}  # fmt: skip
_RENAMED = {"logistic": "sigmoid", "max": "maximum", "min": "minimum", "dot_general": "dot"}
_SHOWN = {"axes", "axis", "dimension", "new_sizes", "permutation", "shape"}


class Expression(NamedTuple):
    """Source text, and how tightly it binds."""

    text: str
    precedence: int = _ATOM

    def at(self, precedence: int) -> str:
        """The text, in parentheses if it binds less tightly than this."""
        return self.text if self.precedence >= precedence else f"({self.text})"


def literal(const: Const) -> Expression:
    """A constant. A large one is given by its shape."""
    if const.size > 8 or not is_real(const):
        return Expression(f"constant(shape={const.shape})")
    value = np.asarray(const.value)
    text = np.array2string(
        value, separator=", ", formatter={"float": lambda x: str(float(f"{x:.7g}"))}
    )
    return (
        Expression(f"array({text})") if value.ndim else Expression(text, 6 if value < 0 else _ATOM)
    )


def is_silent(node: Op) -> bool:
    """Whether the operation only does what Python's own promotion and broadcasting would."""
    if node.name == "convert_element_type":
        return bool(np.issubdtype(node.outs[0].dtype, np.inexact)) or node.ins[0].dtype == bool
    if node.name == "squeeze":
        return node.outs[0].shape == ()
    if node.name == "broadcast_in_dim":
        return node.outs[0].size == 1
    return node.name in ("adev_incidental", "copy")


def apply(node: Op, args: list[Expression]) -> Expression:
    """The operation on these arguments."""
    name, params = node.name, node.params
    if is_silent(node):
        return args[0]
    if name in ("integer_pow", "square"):
        name, args = "pow", [args[0], Expression(str(params.get("y", 2)))]
    if name in _INFIX:
        symbol, level = _INFIX[name]
        left = args[0].at(level + (level in (1, 7)))
        return Expression(f"{left} {symbol} {args[1].at(level + 1)}", level)
    if name in ("neg", "not"):
        return Expression(("-" if name == "neg" else "~") + args[0].at(7), 6)
    if name == "slice" and params["strides"] is None:
        ranges = zip(params["start_indices"], params["limit_indices"], strict=True)
        index = ", ".join(str(a) if node.outs[0].size == 1 else f"{a}:{b}" for a, b in ranges)
        return Expression(f"{args[0].at(_ATOM)}[{index}]")
    if name == "select_n" and len(args) == 3:
        name, args = "where", [args[0], args[2], args[1]]
    if name == "convert_element_type":
        name = str(node.outs[0].dtype)
    if node.body:  # A function with a custom derivative is best known by its own name.
        name = (node.source.library_calls or [name])[-1].rpartition(".")[2]
        inner = getattr(params.get("call_jaxpr"), "jaxpr", None)
        name = inner.debug_info.func_name if inner and name.startswith("_") else name
    options = [f"{key}={value}" for key, value in params.items() if key in _SHOWN]
    name = (
        _RENAMED.get(name, name).removeprefix("reduce_").removesuffix("_in_dim").replace("-", "_")
    )
    return Expression(f"{name}({', '.join([arg.text for arg in args] + options)})")
