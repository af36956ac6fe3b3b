"""Tells the user where a `stop_gradient`, or the lack of one, may not do what they expect."""

import warnings
from collections.abc import Mapping, Sequence

from adev_jax.analysis.spreading import Densities
from adev_jax.analysis.stops.holds import Holds, Stop
from adev_jax.core.graph import Block, Draw, Node, Var
from adev_jax.core.site import Site
from adev_jax.errors import UnsupportedError

_TWO_MEANINGS = (
    "That can mean two things. It is taken to hold the value fixed, so no gradient flows back "
    "through it to the draw; write `reparam` for `sample` to say so. For the gradient of the true "
    "mean, which a score gives, remove the `stop_gradient` or draw with `reinforce`."
)
_SCORED = (
    "That would hold the value fixed, but this draw needs a score, which sees through it. For the "
    "gradient of the true mean, remove the `stop_gradient` or draw with `reinforce`. If the value "
    "is the target of a critic, add that loss with `add_cost(c, credit=False)`."
)
_IN_A_PACKAGE = (
    "The value is held fixed, so this is not the gradient of the true mean. To see through it, let "
    "the parameters enter only by draws that are made with `sample` or `reinforce`."
)
_INTO_A_CRITIC = (
    "That can mean two things. The draw is pathwise here, so this cost also trains its parameters; "
    "write `reparam` for `sample` to say so. To train the critic alone, as happens when `sample` "
    "picks a score, apply `stop_gradient` to the critic's inputs and to its target."
)


def review_stops(
    block: Block, sites: Mapping[Draw, Site], moving: Sequence[Var], warned: set[str]
) -> None:
    """Warn of each kind of stop that is not in `warned`, and refuse one that cannot hold."""
    holds = Holds(block, sites, moving)
    for stop in holds.stops:
        source = stop.node.source
        if package := source.author.package:
            if _moves(stop.live) and Densities(block, sites)[stop.node.ins[0]]:
                what = (
                    source.explain(f"`{package}` applies `stop_gradient` to a random value") + "\n"
                )
                _warn(stop.node, what, _IN_A_PACKAGE, warned)
        elif draw := _sampled(stop.scored) or _first_draw(stop.split):
            raise UnsupportedError(_between(draw, stop) + _SCORED)
        elif draw := _sampled(stop.live):
            _warn(stop.node, _between(draw, stop), _TWO_MEANINGS, warned)
    for cost, live in holds.critics:
        if draw := _sampled(live):
            what = cost.source.explain("A cost with `credit=False`")
            what += f"\n{draw.source.explain('has a gradient through the continuous draw')}\n"
            _warn(cost, what, _INTO_A_CRITIC, warned)


def _moves(origins: Sequence[Var | Draw]) -> bool:
    return any(isinstance(x, Var) for x in origins)


def _sampled(origins: Sequence[Var | Draw]) -> Draw | None:
    return next((x for x in origins if isinstance(x, Draw) and x.site.rule.undecided), None)


def _first_draw(origins: Sequence[Var | Draw]) -> Draw | None:
    return next((x for x in origins if isinstance(x, Draw)), None)


def _between(draw: Draw, stop: Stop) -> str:
    first = stop.node.source.explain("There is a `stop_gradient`")
    return f"{first}\n{draw.source.explain('between the loss and the continuous draw')}\n"


def _warn(node: Node, what: str, meaning: str, warned: set[str]) -> None:
    if meaning not in warned:
        warned.add(meaning)
        line = node.source.own_line
        warnings.warn_explicit(what + meaning, UserWarning, line.file, line.line)
