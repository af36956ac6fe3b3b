"""Library functions that are smoother than their operations suggest.

The invariant: a step is trusted only as far as its function was reviewed. Trust in a value does not
pass to its derivative, and `hidden` finds the arguments that a review does not cover.

A function is known by the frames between the user's line and an operation, so a callback from it
is not covered. If JAX renames one, it is refused until its name is mended here.
"""

from enum import Enum, auto
from typing import NamedTuple

from adev_jax.core.graph import Cond, Op, Var, parents


class Kind(Enum):
    """How smooth a function is."""

    SMOOTH = auto()
    """So are its derivatives, between its poles, though it compares or pivots inside."""
    POINTED = auto()
    """The same, but for a kink at a point or at the edge of its domain."""
    KINKED = auto()
    """Continuous, with a derivative that jumps."""


class Review(NamedTuple):
    """What was found in the source of a function."""

    kind: Kind
    arguments: str
    """The arguments in which it is of that kind."""
    but: tuple[str, ...] = ()
    """The primitives inside it that are not trusted."""


def _smooth(arguments: str = "all", *but: str) -> Review:
    return Review(Kind.SMOOTH, arguments, but)


def _kinked(arguments: str = "all", *but: str) -> Review:
    return Review(Kind.KINKED, arguments, but)


INTERP = "jax._src.numpy.lax_numpy._interp"
GEOMSPACE = "jax._src.numpy.array_creation._geomspace"
LDEXP = "jax._src.numpy.ufuncs.ldexp"
LOGADDEXP = "jax._src.lax.other.logaddexp", "jax._src.lax.other.logaddexp2"
LOGSUMEXP = "jax._src.ops.special.logsumexp"
LSTSQ = "jax._src.numpy.linalg._lstsq"
PINV = "jax._src.numpy.linalg.pinv"
SLOGDET = "jax._src.numpy.linalg.slogdet"
HYPOT = "jax._src.numpy.ufuncs.hypot"
REL_ENTR = "jax._src.scipy.special.rel_entr"
_VARIANCES = (
    "jax._src.nn.functions.standardize",
    "equinox.nn._normalisation.GroupNorm.__call__",
    "equinox.nn._normalisation.LayerNorm.__call__",
    "flax.linen.normalization._compute_stats",
    "flax.nnx.nn.normalization._compute_stats",
)
_BINOMIAL = "jax._src.scipy.stats.binom.logpmf"
_MULTINOMIAL, _TRIALS = "jax._src.random.core.multinomial", "jax._src.random.core.binomial"
_TRUNCATED = "numpyro.distributions.truncated"

REVIEWS = {
    **dict.fromkeys(LOGADDEXP, _smooth("both, if real", "rem")),
    "jax._src.nn.functions.log_softmax": _smooth("x, not the mask"),
    "jax._src.nn.functions.softmax": _smooth("x, not the mask"),
    "jax._src.ops.special.softmax": _smooth("x, not the mask"),
    "jax._src.nn.functions.softplus": _smooth(),
    "jax._src.nn.functions.squareplus": _smooth("x, and b > 0", "div", "mul"),
    **dict.fromkeys(_VARIANCES, _smooth("all: they clip a variance at zero only for rounding")),
    LOGSUMEXP: _smooth("a and b, if real; not the mask, nor the sign that it returns", "sign"),
    GEOMSPACE: _smooth("real ends, for a real result", "convert_element_type"),
    LSTSQ: _smooth("b; a while its rank is constant; not rcond"),
    PINV: _smooth("a while its rank is constant; not rtol"),
    SLOGDET: _smooth("the matrix; not the sign that it returns"),
    "jax._src.numpy.linalg.det": _smooth(),
    "jax._src.numpy.linalg.solve": _smooth(),
    "jax._src.scipy.linalg.expm": _smooth(),
    LDEXP: _smooth("x1; x2 is a whole number"),
    "jax._src.numpy.ufuncs.sinc": _smooth(),
    **{
        f"jax._src.scipy.special.{name}": _smooth()
        for name in ("beta", "betaln", "gamma", "log_ndtr", "ndtr", "ndtri", "spence")
    },
    "jax._src.scipy.stats.truncnorm._log_gauss_mass": _smooth("a < b"),
    "numpyro.distributions.discrete._to_logits_multinom": _smooth("probs >= 0"),
    f"{_TRUNCATED}.LeftTruncatedDistribution.log_prob": _smooth("all; a Laplace base is kinked"),
    f"{_TRUNCATED}.TwoSidedTruncatedDistribution.log_prob": _smooth("the same"),
    HYPOT: Review(Kind.POINTED, "both; the derivative, unless one stays at zero"),
    REL_ENTR: Review(Kind.POINTED, "p >= 0 and q"),
    INTERP: _kinked("x and fp; xp and period while the knots are distinct; not left or right"),
    "jax._src.random.core.triangular": _kinked("left <= mode <= right"),
    "jax._src.scipy.ndimage._linear_indices_and_weights": _kinked("the coordinates, at order 1"),
    "jax._src.scipy.stats.gennorm.cdf": _kinked("x, and beta > 0"),
    "jax._src.scipy.stats.truncnorm.logcdf": _kinked("all, with a < b"),
    "jax._src.scipy.stats.uniform.cdf": _kinked("x and loc, and scale > 0"),
    "optax._src.numerics.safe_norm": _kinked("x and min_norm, unless ord is 0", "ne"),
    "optax._src.numerics.safe_root_mean_squares": _kinked(),
    "optax.losses._classification._multiclass_sparsemax_loss": _kinked("the scores"),
}  # fmt: skip
_LAPLACE = "numpyro.distributions.continuous.Laplace."
_SKIP_NAN = {"jax._src.numpy.lax_numpy.fmax", "jax._src.numpy.lax_numpy.fmin"}


def covers(node: Op, kinks: bool) -> bool:
    """Whether the node is an inner step of a function that is smooth, or has only kinks."""
    calls = node.source.library_calls
    if node.name == "eq" and _BINOMIAL in calls:  # It puts in a value that the formula has too.
        return True
    if node.name == "eq" and _MULTINOMIAL in calls and _TRIALS not in calls:
        return True  # It guards a share of nothing, in which no trial is left to be made.
    if not (reviews := [REVIEWS[x] for x in calls if x in REVIEWS]):
        return False
    if any(node.name in review.but for review in reviews):
        return False
    kinds = {Kind.KINKED} if any(_LAPLACE in x for x in calls) else {x.kind for x in reviews}
    return Kind.SMOOTH in kinds or (kinks and (Kind.POINTED in kinds or not node.differentiated))


def checked(node: Op) -> list[Var] | None:
    """The values that the node returns as they are, if it is Equinox's `error_if`."""
    if not node.body or not _is_called_by(node, "equinox._errors."):
        return None
    ways = [x for x in node.body.walk() if isinstance(x, Cond | Op)]
    if any(isinstance(x, Cond) for x in ways) and not any(map(_is_a_callback, ways)):
        return None  # It returns NaN, and the program goes on.
    unless_raised = lambda x: parents(x)[1] if isinstance(x.node, Cond) else x
    values = [x if x in node.ins else unless_raised(x) for x in node.body.outs]
    return values if set(values) <= set(node.ins) else None


def has_its_own_derivative(node: Op) -> bool:
    """Whether the node has a custom derivative that is taken on trust, in place of its body's."""
    return node.name.startswith("custom_") and not is_plumbing(node)


def is_plumbing(node: Op) -> bool:
    """Whether a custom derivative is that of its body, so that a jump in the body counts.

    The loops of Equinox have one only to save memory, and Diffrax's `BacksolveAdjoint` has one that
    tends to it as the steps shrink.
    """
    return is_an_equinox_loop(node) or node.source.line.package == "diffrax"


def is_an_equinox_loop(node: Op) -> bool:
    """Whether the node is a step of one of Equinox's loops."""
    return _is_called_by(node, "equinox.internal._loop.")


def _is_a_callback(node: Cond | Op) -> bool:
    return isinstance(node, Op) and node.name == "pure_callback"


def _is_called_by(node: Op, prefix: str) -> bool:
    return any(x.startswith(prefix) for x in node.source.library_calls)


def skips_nan(node: Op) -> bool:
    """Whether the node is the comparison by which `fmax` or `fmin` passes over a NaN."""
    return node.name in ("gt", "lt") and not _SKIP_NAN.isdisjoint(node.source.library_calls)
