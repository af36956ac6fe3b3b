"""The jumps of library functions that trust, or a custom derivative, would hide."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from adev_jax.analysis.constants import constant, is_real
from adev_jax.analysis.smoothness import trusted
from adev_jax.analysis.smoothness.folds import common_factor
from adev_jax.analysis.smoothness.motion import Motion
from adev_jax.analysis.smoothness.prover.elements import identity
from adev_jax.core.graph import Node, Op, Var

_COPYING = "broadcast_in_dim", "convert_element_type"
_SIGNS = {
    trusted.SLOGDET: (0, "the sign of `slogdet`"),
    "jax._src.numpy.ufuncs.frexp": (0, "`frexp`"),
    trusted.LOGSUMEXP: (1, "the sign of `logsumexp`"),
}
_LOGARITHMS = {*trusted.LOGADDEXP, trusted.LOGSUMEXP, trusted.GEOMSPACE}
_TO_A_TABLE = {"div": 1, "select_n": 1, "squeeze": 0, "sub": 0, **dict.fromkeys(_COPYING, 0)}
_MAX_TOLERANCE = 1e-3


class Hidden(NamedTuple):
    """A jump, in words, and what moves across it."""

    what: str
    moves: int


def jump(node: Op, index: int, moves: int, motion: Motion) -> Hidden | None:
    """The jump of one output of a step of a library function, whose inputs move with `moves`."""
    calls = node.source.library_calls
    if trusted.INTERP in calls:
        return _of_interp(node, motion)
    if trusted.PINV in calls or trusted.LSTSQ in calls:
        return _of_rank(node, moves, motion)
    if _is_a_direction(node, index) and (along := _along_a_line(node, moves, motion)):
        return Hidden("the derivative of `hypot` along a line through zero", along)
    if is_an_edge(node) and motion.intervals.of(node.ins[0])[0] < 0:
        return Hidden("the edge of the domain of `rel_entr`", moves & motion.now(node.ins[0]))
    if jnp.issubdtype(node.outs[index].dtype, jnp.complexfloating) and _is_a_logarithm(node):
        return Hidden("the branch cut of a complex logarithm", moves)
    if node.body and len(node.outs) == 2 and trusted.LDEXP not in calls:
        signs = (_SIGNS[call] for call in calls if call in _SIGNS)
        return next((Hidden(what, moves) for i, what in signs if i == index), None)
    return None


def is_an_edge(node: Op) -> bool:
    """Whether the node makes `rel_entr` infinite where its first argument is negative."""
    if trusted.REL_ENTR not in (calls := node.source.library_calls):
        return False
    inner = any(x.endswith(("xlogy", "xlogx", "_jvp")) for x in calls)
    whole = node.body is not None and any(getattr(x, "name", "") == "ge" for x in node.body.nodes)
    return not inner and (whole or node.name == "eq")


def _is_a_logarithm(node: Op) -> bool:
    steps = (x for x in (node.body.nodes if node.body else [node]) if isinstance(x, Op))
    logs = (x for x in steps if x.name in ("log", "log1p"))
    return any(not _LOGARITHMS.isdisjoint(x.source.library_calls) for x in logs)


def _of_rank(node: Op, moves: int, motion: Motion) -> Hidden | None:
    """A matrix of analytic functions has one rank almost everywhere. With kinks it may have two."""
    name = "pinv" if trusted.PINV in node.source.library_calls else "lstsq"
    cutoffs = [x for x in map(_cutoff, node.body.nodes if node.body else [node]) if x]
    if not cutoffs:
        return None
    tolerance = constant(cutoffs[0].ins[0])
    if tolerance is None or (tolerance > _MAX_TOLERANCE).any():
        return Hidden(f"the cutoff of `{name}`, which drops singular values", moves)
    if _is_a_ridge(node.ins[0]):
        return None
    so_far = lambda var: motion.now(var) if var.id < node.id else motion.of(var)
    bent = moves & motion.kinks(node.ins[:1], so_far)
    return Hidden(f"`{name}` of a matrix whose rank may change at a kink", bent) if bent else None


def _is_a_ridge(matrix: Var) -> bool:
    """Whether a matrix is a Gram matrix plus a constant positive diagonal, and so has full rank."""
    if not isinstance(node := matrix.node, Op) or node.name != "add" or len(matrix.shape) != 2:
        return False
    for gram, other in node.ins, node.ins[::-1]:
        if _is_a_gram(gram) and other.shape == gram.shape and (x := constant(other)) is not None:
            return bool((np.sign(x) == np.eye(len(x))).all())
    return False


def _is_a_gram(var: Var) -> bool:
    """Whether a variable is `f.T @ f` or `f @ f.T`, for a real matrix."""
    if not isinstance(node := var.node, Op) or node.name != "dot_general" or not is_real(var):
        return False
    if node.params["dimension_numbers"] != (((1,), (0,)), ((), ())):
        return False
    return any(
        isinstance(flip := a.node, Op) and flip.name == "transpose" and flip.ins[0] is b
        for a, b in (node.ins, node.ins[::-1])
    )


def _cutoff(node: Node) -> Op | None:
    """The product of a tolerance and the top singular value, if the node compares with that."""
    if not isinstance(node, Op) or node.name not in ("ge", "gt"):
        return None
    product = _source(node.ins[1]).node
    return product if isinstance(product, Op) and product.name == "mul" else None


def _is_a_direction(node: Op, index: int) -> bool:
    """Whether the derivative of `hypot` takes its direction from this output."""
    calls = node.source.library_calls
    if not node.differentiated or trusted.HYPOT not in calls:
        return False
    if node.body:
        return index > 0
    return node.name == "max"


def _along_a_line(node: Op, moves: int, motion: Motion) -> int:
    """What moves the legs of `hypot` through zero together."""
    legs = node.ins if node.body else [_source(x, "abs", *_COPYING) for x in node.ins]
    if not all(map(motion.intervals.may_vanish, legs)):
        return 0
    zero = any((x := constant(leg)) is not None and not x.all() for leg in legs)
    if zero or any(map(motion.may_rest_at_zero, legs)) or len(set(map(identity, legs))) == 1:
        return moves
    factor = common_factor(legs, motion.intervals)
    return moves & motion.now(factor) if factor else 0


def _of_interp(node: Op, motion: Motion) -> Hidden | None:
    if node.name == "add" and isinstance(rise := node.ins[1].node, Op) and rise.name == "mul":
        knots, values = map(_lookup, rise.ins)
        if knots and values and _has_a_step(knots.ins[0], values.ins[0]):
            return Hidden("knots of `interp` that repeat or fall", motion.now(knots.ins[1]))
    calls = node.source.library_calls
    if node.name != "select_n" or not calls[calls.index(trusted.INTERP) - 1].endswith(".where"):
        return None
    test, value = (_source(node.ins[i]).node for i in (0, 2))
    outside = isinstance(test, Op) and test.name in ("gt", "lt")
    if outside and (value is None or trusted.INTERP not in value.source.library_calls):
        return Hidden("the `left` or `right` of `interp`", motion.now(node.ins[0]))
    return None


def _lookup(var: Var) -> Op | None:
    """The read from a table that a difference, or the divisor of a quotient, is made of."""
    while isinstance(node := var.node, Op) and node.name in _TO_A_TABLE:
        var = node.ins[_TO_A_TABLE[node.name]]
    return node if isinstance(node, Op) and node.name in ("dynamic_slice", "gather") else None


def _has_a_step(knots: Var, values: Var) -> bool:
    """Whether constant knots fall, or repeat with values that are not known to be the same."""
    if len(knots.shape) != 1 or (xs := constant(knots, 128)) is None:
        return False
    if not (widths := np.diff(xs)).size or widths.min() != 0:
        return bool((widths < 0).any())
    if (ys := constant(values, 128)) is None or ys.shape != xs.shape:
        return True
    return bool(np.abs(np.diff(ys)[widths == 0]).max() > 3e-7 * np.abs(ys).max())


def _source(var: Var, *through: str) -> Var:
    while isinstance(var.node, Op) and var.node.name in (through or _COPYING):
        var = var.node.ins[0]
    return var
