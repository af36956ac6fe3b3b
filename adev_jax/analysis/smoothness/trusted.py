"""Library functions whose continuity differs from what their operations suggest.

A function is known by the frames between the user's line and an operation, so a callback from it
is not covered. If JAX renames one, it is refused until its name is mended here.
"""

import numpy as np

from adev_jax.analysis.constants import constant
from adev_jax.core.graph import Node, Op, Var


def _functions(functions: dict[str, str]) -> frozenset[str]:
    return frozenset(f"{module}.{x}" for module, names in functions.items() for x in names.split())


SMOOTH = _functions({
    "jax._src.lax.other": "logaddexp logaddexp2",
    "jax._src.nn.functions": "log_softmax softmax softplus squareplus",
    "jax._src.numpy.array_creation": "_geomspace",
    "jax._src.numpy.linalg": "_lstsq det slogdet solve",
    "jax._src.numpy.ufuncs": "ldexp sinc",
    "jax._src.ops.special": "logsumexp softmax",
    "jax._src.scipy.linalg": "expm",
    "jax._src.scipy.special": "beta betaln gamma log_ndtr ndtr ndtri spence",
    "jax._src.scipy.stats.truncnorm": "_log_gauss_mass",
    "numpyro.distributions.discrete": "_to_logits_multinom",
    "numpyro.distributions.truncated": """
        LeftTruncatedDistribution.log_prob TwoSidedTruncatedDistribution.log_prob
    """,
})  # fmt: skip
"""Smooth between their poles, though they compare, pivot or stop gradients inside."""

KINKED = _functions({
    "jax._src.numpy.lax_numpy": "_interp",
    "jax._src.numpy.ufuncs": "hypot",
    "jax._src.random.core": "triangular",
    "jax._src.scipy.ndimage": "_linear_indices_and_weights",
    "jax._src.scipy.special": "rel_entr",
    "jax._src.scipy.stats.gennorm": "cdf",
    "jax._src.scipy.stats.truncnorm": "logcdf",
    "jax._src.scipy.stats.uniform": "cdf",
    "optax._src.numerics": "safe_norm safe_root_mean_squares",
    "optax.losses._classification": "_multiclass_sparsemax_loss",
})  # fmt: skip
"""Continuous, though they compare or search inside."""

_BINOMIAL = "jax._src.scipy.stats.binom.logpmf"
_INTERP = "jax._src.numpy.lax_numpy._interp"
_LDEXP = "jax._src.numpy.ufuncs.ldexp"
_LOGSUMEXP = "jax._src.ops.special.logsumexp"
_LSTSQ = "jax._src.numpy.linalg._lstsq"
_PINV = "jax._src.numpy.linalg.pinv"
_COPYING = "broadcast_in_dim", "convert_element_type"
_SKIP_NAN = _functions({"jax._src.numpy.lax_numpy": "fmax fmin"})
_HIDDEN = {
    "jax._src.numpy.linalg.slogdet": (0, "the sign of `slogdet`"),
    "jax._src.numpy.ufuncs.frexp": (0, "`frexp`"),
    _LOGSUMEXP: (1, "the sign of `logsumexp`"),
}


def covers(node: Op, kinks: bool) -> bool:
    """Whether the node is an inner step of a function that is smooth, or has only kinks."""
    calls = node.source.library_calls
    if node.name == "eq" and _BINOMIAL in calls:  # It puts in a value that the formula has too.
        return True
    if SMOOTH.isdisjoint(calls) and not (kinks and not KINKED.isdisjoint(calls)):
        return False
    if node.name == "sign" and _LOGSUMEXP in calls:  # It can be returned.
        return False
    return not (_LSTSQ in calls and _truncates(node))


def _truncates(node: Node) -> bool:
    """Whether the node drops singular values that are well above the rounding error."""
    if not isinstance(node, Op) or node.name not in ("ge", "gt"):
        return False
    if not isinstance(cutoff := _source(node.ins[1]).node, Op) or cutoff.name != "mul":
        return False
    tolerance = constant(cutoff.ins[0])
    return tolerance is None or bool((tolerance > 1e-3).any())


def hidden_jump(node: Op, index: int) -> str | None:
    """The words for an output of a library function that jumps behind a custom derivative."""
    calls = node.source.library_calls
    if _PINV in calls and node.body and any(map(_truncates, node.body.nodes)):
        return "the `rtol` of `pinv`"
    if len(node.outs) == 2 and _LDEXP not in calls:
        for call in calls:
            if call in _HIDDEN and _HIDDEN[call][0] == index:
                return _HIDDEN[call][1]
    return None


def raises(node: Op) -> bool:
    """Whether the node is Equinox's `error_if`, whose condition changes no value."""
    return node.body is not None and any(
        x.startswith("equinox._errors.") for x in node.source.library_calls
    )


def skips_nan(node: Op) -> bool:
    """Whether the node is the comparison by which `fmax` or `fmin` passes over a NaN."""
    return node.name in ("gt", "lt") and not _SKIP_NAN.isdisjoint(node.source.library_calls)


def interp_jump(select: Op) -> str | None:
    """The words for a jump of `interp`, if this `select_n` extends it beyond its knots."""
    calls = select.source.library_calls
    if _INTERP not in calls or not calls[calls.index(_INTERP) - 1].endswith(".where"):
        return None
    test, value = (_source(select.ins[i]).node for i in (0, 2))
    if not isinstance(test, Op) or test.name not in ("gt", "lt"):
        return None
    if value is None or _INTERP not in value.source.library_calls:
        return "the `left` or `right` of `interp`"
    knots = constant(_source(test.ins[1], *_COPYING, "dynamic_slice", "slice", "squeeze"))
    repeated = knots is not None and np.unique(knots).size < knots.size
    return "a repeated knot of `interp`" if repeated else None


def _source(var: Var, *through: str) -> Var:
    while isinstance(var.node, Op) and var.node.name in (through or _COPYING):
        var = var.node.ins[0]
    return var
