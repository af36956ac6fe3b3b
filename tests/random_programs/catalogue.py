"""The strategies, the distributions that each is tried on, and what each can serve."""

from tests.random_programs.laws import COUNTS, DISCRETE

_FINITE = "bernoulli", "categorical", "logits", "binomial"
_SMOOTH = "normal", "gamma", "exponential", "beta", "student", "bivariate"
_WEAK = *COUNTS, "normal", "exponential", "uniform"
FAMILIES = {
    "reinforce": (*COUNTS, *_SMOOTH, "mixture"),
    "reparam": (*_SMOOTH, "normal", "uniform"),
    "enum": _FINITE,
    "weak": _WEAK,
    "baseline": (*COUNTS, "normal"),
    "jumping_baseline": (*COUNTS, "normal"),
    "leave_one_out": (*COUNTS, "normal"),
    "importance": (*_FINITE, "poisson", "normal"),
    "weak_subset": _WEAK,
    "disarm": ("bernoulli", "logits"),
    "sample": (*COUNTS, "normal", "normal", "exponential", "gamma", "uniform", "mixture"),
    "implicit": ("mixture", "gamma", "normal", "beta"),
    "reparam_reject": ("normal",),
    "own_score": ("bernoulli",),
    "own_enum": ("bernoulli",),
    "own_pathwise": ("normal",),
    "random_key": ("normal",),
}
PATHWISE = "reparam", "implicit", "reparam_reject", "own_pathwise", "random_key"
_ENUMERATING = "enum", "own_enum"
BRANCHING = *_ENUMERATING, "weak", "weak_subset", "disarm"
"""They are refused in a `while_loop`."""
_FIRST_ORDER = (
    "weak", "weak_subset", "disarm", "reparam_reject", "own_score", "own_enum", "own_pathwise",
)  # fmt: skip
_BY_GAMMA = "gamma", "beta", "student"


def is_first_order(strategy, family):
    """Whether a second derivative through this draw may be refused."""
    by_quantile = strategy in PATHWISE and family in (*_BY_GAMMA, "mixture")
    return by_quantile or strategy in _FIRST_ORDER


def has_one_path(strategy, family):
    """Whether it is plain what it means to hold a function of this continuous draw fixed."""
    if family == "uniform":
        return strategy in ("reparam", "sample")
    return strategy != "reparam_reject" and family in ("normal", "exponential")


def runs(strategy, family, elements):
    """About how many times this many elements multiply the runs of a program."""
    outcomes = len(DISCRETE.get(family, [0])) ** elements
    if strategy in _ENUMERATING:
        return outcomes
    if strategy in BRANCHING:
        return 1 + elements
    return {"sample": min(outcomes, 16), "leave_one_out": 3}.get(strategy, 1)


def is_slow(strategy, family):
    """Whether the draw takes long to compile."""
    return strategy == "reparam_reject" or family in ("binomial", "poisson", *_BY_GAMMA)
