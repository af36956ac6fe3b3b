"""Why no draw could serve as the pivot of a jump, each with the one remedy that fits."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp

from adev_jax.analysis.spreading import STEPS
from adev_jax.analysis.thresholds.ways import Dead, End
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Draw, Node, Op, Var, parents, reachable
from adev_jax.distributions.pivots import can_pivot

ADD_NOISE = (
    "Draw this parameter, as in `sample(Normal(theta, width))`, and use the draw in its place. "
    "That smooths the mean, which is then a slightly different one for each `width`."
)
USE_SAMPLE = "Make that draw with `sample`, which crosses the jump, or scores it like `reinforce`."
IN_A_SAMPLER = End(
    Dead.STUCK,
    "it is inside a sampler of `jax.random`, whose density is not known",
    "Make that draw with `sample`, as in `sample(Bernoulli(p))`.",
)
COMMON_FACTOR = End(
    Dead.STUCK,
    "both sides have a factor that moves and can cross zero",
    "Divide that factor out, and compare it with zero by itself.",
)
STOPPED = End(Dead.STUCK, "a `stop_gradient` lies behind it", "Remove the `stop_gradient`.")
ZERO_FACTOR = End(
    Dead.ZERO_FACTOR,
    "the factor of its pivot is exactly zero",
    "Keep that factor away from zero, as `softplus` or `exp` would.",
)


def _named(node: Node | None) -> str:
    return f"`{node.name}`" if isinstance(node, Op) else "a step"


def no_pivot(variables: Sequence[Var], moves: Callable[[Var], bool]) -> End:
    """Why none of the draws behind some variables is a pivot that they move with."""
    real = lambda var: [x for x in parents(var) if is_inexact(x) or _holds_bits(x)]
    behind = reachable(filter(is_inexact, variables), lambda x: [] if _is_cut(x) else real(x))
    draws = [x.node for x in behind if isinstance(x.node, Draw) and not x.node.site.rule.discrete]
    for draw in sorted(draws, key=lambda x: -x.id):
        rule = draw.site.rule
        if rule.may_pivot:
            return in_a_loop(draw)
        if rule.name == "random_key":
            why = "the noise behind it comes from a key, whose density is not known"
            return End(Dead.FLAT, why, "Draw that noise with `sample` or `uniform`.", draw)
        scored_instead = not rule.undecided and moves(draw.outs[0])
        if not scored_instead and not (rule.law and can_pivot(rule.law)):
            why = "the draw behind it has no known density along one coordinate"
            return End(Dead.FLAT, why, ADD_NOISE, draw)
        why = f"the draw behind it names `{rule.name}`, which takes no part in thresholds"
        return End(Dead.FLAT, why, USE_SAMPLE, draw)
    random = any(isinstance(x.node, Draw) for x in reachable(variables))
    why = "the draws behind it give discrete values" if random else "no draw lies behind it"
    return End(Dead.FLAT, why, ADD_NOISE)


def _is_cut(var: Var) -> bool:
    return isinstance(var.node, Draw) or (isinstance(var.node, Op) and var.node.name in STEPS)


def _holds_bits(var: Var) -> bool:
    return var.dtype != bool and not jnp.issubdtype(var.dtype, jnp.signedinteger)


def stepped(node: Node) -> End:
    """A step leaves whole numbers, which no pivot moves."""
    return End(Dead.FLAT, f"{_named(node)} makes its draws discrete", ADD_NOISE, node)


def coarse(var: Var) -> End:
    """The type is too narrow to keep a rerun on one side of a root."""
    why = f"its root cannot be found in {var.dtype}"
    return End(Dead.STUCK, why, "Compute the compared values in float32.", var.node)


def masked(node: Node | None) -> End:
    """A pivot is multiplied by something that is often zero."""
    why = "its pivot is multiplied by a factor that can be zero, and there the mean itself jumps"
    remedy = "Compare the value from before that product, and mask the result instead."
    return End(Dead.MASKED, why, remedy, node)


def stuck(node: Node | None, why: str) -> End:
    """A pivot lies behind a step that cannot be undone."""
    return End(Dead.STUCK, why, ADD_NOISE, node)


def not_invertible(node: Node) -> End:
    """The step is not monotone, or not known to be."""
    return stuck(node, f"its draws pass through {_named(node)}, which cannot be inverted")


def pole(node: Node | None) -> End:
    """The compared value leaps from one infinity to the other."""
    why = "a divisor that moves can cross zero"
    return End(Dead.STUCK, why, "Multiply the comparison out, for each sign of the divisor.", node)


def disputed(other: Node) -> End:
    """Another operation may test the same boundary, on another pivot."""
    why = "another threshold reads the same draws in another order, and may be the same boundary"
    return End(Dead.STUCK, why, "Compute the compared value once, and use it in both.", other)


def twice(node: Node | None) -> End:
    """The pivot is on both sides of a step."""
    return stuck(node, f"the same draw reaches {_named(node)} in two ways that cannot be merged")


def too_far(node: Node | None) -> End:
    """The search ran out."""
    return stuck(node, "there are too many steps or cases between it and its draws")


def older(node: Node) -> End:
    """The pivot would be some steps back in a loop."""
    return stuck(node, "its latest draw can be any number of steps old")


def in_a_loop(node: Node) -> End:
    """The pivot is on the other side of a loop of unknown length."""
    return stuck(node, "a `while_loop` lies between it and its draws")


def decides(node: Node) -> End:
    """The pivot decides whether the jump is reached."""
    return stuck(node, "its draw also decides whether it is reached")
