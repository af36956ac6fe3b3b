"""The values that indices and counters take over all the steps of the loops around them."""

import math
from collections.abc import Sequence
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from adev_jax.analysis.constants import fill, is_real
from adev_jax.core.graph import Const, Loop, Node, Op, Scan, Var, reachable

_MAX_STEPS, _MAX_SIZE = 2**20, 2**24
_MAX_STRIDE = 2**12
"""A counter with a longer stride could wrap around within a million steps."""
_COPIES = "broadcast_in_dim", "convert_element_type", "copy", "reshape", "squeeze", "transpose"


class Table(NamedTuple):
    """`values + stride * (the step of loop) + offset`, for some scalar offset."""

    values: np.ndarray
    """With a leading axis for each loop around the variable, of one if no step differs."""
    stride: int = 0
    loop: Loop | None = None
    """A loop whose steps are too many to list."""
    unknown: int = -1
    """How many of the loops the offset can change with. With -1, it is zero."""

    @property
    def is_listed(self) -> bool:
        """Whether `values` is all there is."""
        return not self.stride and self.unknown < 0


def loops_around(x: Node | Var) -> list[Loop]:
    """The loops around a node or a variable, outermost first."""
    return [node for node in x.within if isinstance(node, Loop)]


def widened(values: np.ndarray, var: Var, depth: int) -> np.ndarray:
    """The values of a variable, as they are read inside `depth` loops."""
    steps = values.shape[: values.ndim - len(var.shape)]
    return values.reshape(steps + (1,) * (depth - len(steps)) + var.shape)


def applied(node: Op, tables: Sequence[np.ndarray], **changes: Any) -> list[np.ndarray]:
    """The outputs of a primitive in every step, for these values of its inputs."""
    depth, primitive = len(loops_around(node)), node.eqn.primitive
    args = [widened(x, var, depth) for x, var in zip(tables, node.ins, strict=True)]
    steps = np.broadcast_shapes(*(x.shape[:depth] for x in args), (1,) * depth)
    fn = partial(primitive.bind, **(node.params | changes))
    for axis in (axis for axis in reversed(range(depth)) if steps[axis] > 1):
        fn = jax.vmap(fn, [0 if x.shape[axis] > 1 else None for x in args])  # type: ignore[assignment]
    args = [x.squeeze(tuple(i for i in range(depth) if x.shape[i] == 1)) for x in args]
    with jax.core.eval_context():
        outs = zip(jax.tree.leaves(fn(*args)), node.outs, strict=True)
    return [np.asarray(x).reshape(steps + var.shape) for x, var in outs]


class Tables:
    """Works back from a variable on demand. With `bounded`, it reads the tests of `while_loop`s."""

    def __init__(self, bounded: bool = True) -> None:
        self._bounded, self._known = bounded, dict[Var, Table | None]()
        self.steps = cache(self._steps)

    def __getitem__(self, var: Var) -> Table | None:
        behind = reachable([var], lambda x: [] if x in self._known else _behind(x))
        for x in sorted(set(behind) - self._known.keys(), key=lambda x: x.id):
            depth = len(loops_around(x))
            some_number = None if x.shape else Table(np.zeros((1,) * depth, int), unknown=depth)
            self._known[x] = (self._find(x) if is_real(x) else None) or some_number
        return self._known[var]

    def _find(self, var: Var) -> Table | None:
        node, ins = var.node, [self[x] for x in _behind(var)]
        known = [x for x in ins if x]
        if isinstance(var, Const):
            return Table(np.asarray(var.value, var.dtype))
        if len(known) < len(ins) or var.size > _MAX_SIZE:
            return None
        if isinstance(node, Loop):
            return self._in_loop(node, var, *known) if known else None
        if not isinstance(node, Op) or node.body or node.eqn.effects:
            return None
        depth = len(loops_around(node))
        if _is_a_guard(node):
            return known[0]._replace(values=widened(known[0].values, node.ins[1], depth))
        if not all(x.is_listed for x in known):
            return _affine(node, known)
        steps = (
            widened(x.values, y, depth).shape[:depth] for x, y in zip(known, node.ins, strict=True)
        )
        if math.prod(np.broadcast_shapes(*steps)) * var.size > _MAX_SIZE:
            return None
        return Table(applied(node, [x.values for x in known])[node.outs.index(var)])

    def _in_loop(self, loop: Loop, var: Var, start: Table) -> Table | None:
        depth, inside = len(loops_around(loop)), var in loop.body.ins
        i = (loop.body.ins if inside else loop.outs).index(var)
        values = widened(start.values, loop.ins[i], depth)
        if i >= loop.carries:
            return start._replace(values=values)
        if (stride := _stride(loop, i)) is None:
            return None
        if not inside:
            total = stride * loop.length if isinstance(loop, Scan) else None
            return None if total is None else start._replace(values=values + total)
        values = np.expand_dims(values, depth)
        if not stride:
            return start._replace(values=values)
        if (count := self.steps(loop)) > _MAX_STEPS or count * values.size > _MAX_SIZE:
            fits = not start.stride and abs(stride) <= _MAX_STRIDE and values.itemsize >= 4
            return start._replace(values=values, stride=stride, loop=loop) if fits else None
        order = np.arange(count)[:: -1 if isinstance(loop, Scan) and loop.reverse else 1]
        values = values + stride * order.reshape(-1, *[1] * len(var.shape))
        return start._replace(values=values.astype(var.dtype))

    @cached_property
    def _unbounded(self) -> "Tables":
        return Tables(bounded=False)

    def _steps(self, loop: Loop) -> float:
        """A bound on the number of steps of a loop."""
        if isinstance(loop, Scan):
            return loop.length
        parts = lambda x: x.node.ins if _is(x, "and", *_COPIES) and _are_flags(x.node.ins) else []
        tests = [x.node for x in reachable(loop.body.outs[-1:], parts) if _is(x, "lt", "le")]
        bounds = [math.inf]
        for test in tests if self._bounded else ():
            assert isinstance(test, Op)
            a, b = (self._unbounded[x] for x in test.ins)
            if a and b and a.loop is loop and a.stride > 0 and a.unknown < 0 and b.is_listed:
                gap = float(b.values.max()) - float(a.values.min()) + (test.name == "le")
                bounds.append(1 + max(math.ceil(gap / a.stride), 0) if gap < math.inf else gap)
        return min(bounds)


def _is(var: Var, *names: str) -> bool:
    return isinstance(var.node, Op) and var.node.name in names


def _are_flags(variables: Sequence[Var]) -> bool:
    return all(var.dtype == bool for var in variables)


def _behind(var: Var) -> list[Var]:
    node = var.node
    if isinstance(node, Loop):
        if var in node.body.ins:
            return [node.ins[node.body.ins.index(var)]]
        return [node.ins[i]] if (i := node.outs.index(var)) < node.carries else []
    if not isinstance(node, Op) or not is_real(var):
        return []
    return node.ins[1:2] if _is_a_guard(node) else node.ins


def _is_a_guard(node: Op) -> bool:
    """Whether a node selects among copies of one value, as JAX does to batch a `cond`."""
    return node.name == "select_n" and len(set(node.ins[1:])) == 1


def _is_whole(var: Var) -> bool:
    return is_real(var) and np.issubdtype(var.dtype, np.integer)


def _stride(loop: Loop, i: int) -> int | None:
    """What each step adds to a carry, if that is a fixed whole number."""
    var, total = loop.body.outs[i], 0
    while var is not loop.body.ins[i]:
        node = var.node
        if not _is_whole(var) or not node:
            return None
        if isinstance(node, Scan) and var in node.outs[: node.carries]:
            if (inner := _stride(node, j := node.outs.index(var))) is None:
                return None
            var, total = node.ins[j], total + inner * node.length
        elif _is(var, "convert_element_type") and node.ins[0].dtype == var.dtype:
            var = node.ins[0]
        elif _is(var, "add", "sub") and (step := fill(node.ins[1])) is not None:
            var, total = node.ins[0], total + int(step) * (1 if _is(var, "add") else -1)
        elif _is(var, "add") and (step := fill(node.ins[0])) is not None:
            var, total = node.ins[1], total + int(step)
        else:
            return None
    return total


def _affine(node: Op, ins: Sequence[Table]) -> Table | None:
    """The result of a step that keeps a stride and an offset."""
    loops, name = {x.loop for x in ins if x.stride}, node.name
    wide = all(_is_whole(x) and x.dtype.itemsize >= 4 for x in (*node.ins, *node.outs))
    factors = [fill(x) for x in reversed(node.ins)]
    if not wide or len(loops) > 1:
        return None
    if name in ("add", "sub"):
        stride = ins[0].stride + ins[1].stride * (1 if name == "add" else -1)
    elif name == "mul" and any(factors):
        stride = sum(x.stride * int(y or 0) for x, y in zip(ins, factors, strict=True))
    elif name in _COPIES and len(ins) == 1:
        stride = ins[0].stride
    else:
        return None
    if abs(stride) > _MAX_STRIDE:
        return None
    (values,) = applied(
        node, [x.values.astype(y.dtype) for x, y in zip(ins, node.ins, strict=True)]
    )
    return Table(values, stride, next(iter(loops), None), max(x.unknown for x in ins))
