"""Library functions whose continuity differs from what their operations suggest."""

from adev_jax.core.graph import Node


def _functions(**modules: str) -> frozenset[str]:
    return frozenset(
        f"{module.replace('__', '.').replace('jax.', 'jax._src.', 1)}.{name}"
        for module, names in modules.items()
        for name in names.split()
    )


SMOOTH = _functions(
    jax__nn__functions="log_softmax softmax _softmax_deprecated _softmax",
    jax__ops__special="logsumexp",
    jax__numpy__linalg="solve inv det _det slogdet pinv _pinv lstsq _lstsq",
    jax__numpy__ufuncs="sinc",
    jax__scipy__linalg="expm _expm _solve solve inv det",
    jax__scipy__special="ndtr _ndtr ndtri _ndtri log_ndtr betaln",
    jax__third_party__scipy__betaln="betaln",
)
"""Smooth in their real arguments, though they compare, pivot or stop gradients inside."""

KINKED = _functions(
    jax__numpy__lax_numpy="interp _interp",
    jax__numpy__ufuncs="hypot",
)
"""Continuous in their real arguments, though they compare or search inside."""

JUMPING = _functions(jax__numpy__ufuncs="frexp")
"""These jump, though a custom derivative hides it."""


def inside(node: Node, functions: frozenset[str]) -> bool:
    """Whether the node is part of one of these functions, and not of a callback from it."""
    return not functions.isdisjoint(node.source.library_calls)
