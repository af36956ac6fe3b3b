"""The strategies that could take the place of a `sample`, and how a program is told of them."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, NamedTuple

from jax import Array

from adev_jax.analysis.stops.holds import Holds
from adev_jax.core.graph import Draw
from adev_jax.core.primitives import draw
from adev_jax.core.rule import Outcome, Rule
from adev_jax.engine.plan import Plan, place_of
from adev_jax.estimators.expect import Planned
from adev_jax.strategies.disarm import Disarm
from adev_jax.strategies.enum import Enum
from adev_jax.strategies.leave_one_out import LeaveOneOut
from adev_jax.strategies.reinforce import Reinforce
from adev_jax.strategies.weak import Weak


@dataclass(frozen=True)
class Candidate:
    """A named strategy, as it is written in the source."""

    source: str
    make: Callable[[Any], Rule] = field(compare=False)

    def __call__(self, rule: Rule) -> Rule:
        return self.make(rule.law)


CANDIDATES = [
    Candidate("reinforce(d)", Reinforce),
    Candidate("weak(d, 4)", lambda d: Weak(d, 4)),
    Candidate("leave_one_out(4, d)", lambda d: LeaveOneOut(d, 4)),
    Candidate("disarm(d)", Disarm),
    Candidate("weak(d, 32)", lambda d: Weak(d, 32)),
    Candidate("enum(d)", Enum),
    Candidate("weak(d)", Weak),
    Candidate("weak(d, 1)", lambda d: Weak(d, 1)),
]
"""The likeliest to help come first, in case the time runs out."""
AT_ZERO = [x for x in CANDIDATES if x.source.startswith(("enum", "weak"))]
"""Those that are right at a probability of zero, where training may lead."""


class Place(NamedTuple):
    """The calls of `sample` for one family at one line."""

    chosen: str
    candidates: list[Candidate]


def open_places(plan: Plan) -> dict[Hashable, Place]:
    """For each place, the strategies that give the same mean as the one that `sample` chose."""
    found: dict[Hashable, Place] = {}
    for node, rule, allowed in _undecided(plan):
        chosen, so_far = found.get(place_of(node), (rule.name, allowed))
        found[place_of(node)] = Place(chosen, [x for x in so_far if x in allowed])
    return found


def _undecided(plan: Plan) -> Iterator[tuple[Draw, Rule, list[Candidate]]]:
    block, sites = plan.written.block, plan.written.sites
    # A path ends at a `stop_gradient`, and reaches a cost without credit. A score does the reverse.
    cuts = Holds(block, sites, plan.written.inputs).stops or len(block.costs) >= len(block.credited)
    for node, rule in ((node, site.rule) for node, site in sites.items()):
        if isinstance(rule, Planned):
            yield from _undecided(rule.plan)
        elif node.site.rule.undecided and cuts and not rule.discrete:
            yield node, rule, []
        elif node.site.rule.undecided:
            may_vanish = rule.discrete and getattr(rule.law, "logits", None) is None
            is_complete = isinstance(rule, Enum | Weak) and rule.max_reruns is None
            yield node, rule, AT_ZERO if may_vanish and is_complete else CANDIDATES


def with_choices(program: Callable[..., Any], choices: Mapping[Hashable, Candidate]) -> Any:
    """The program, with these strategies for the calls of `sample` at these places."""
    if not choices:
        return program
    fixed = tuple(choices.items())

    @wraps(program, updated=())
    def tuned(*args: Any, **kwargs: Any) -> Any:
        draw(_Choices(fixed))
        return program(*args, **kwargs)

    return tuned


class _Choices(Rule):
    """JAX caches the traces of loops, so the choices travel in the graph and not in a context."""

    name, depends_on_order, static = "tune", True, ("choices",)

    def __init__(self, choices: Any) -> None:
        self.choices = choices

    def draw(self, noise: Any, choice: Array) -> Outcome:
        return Outcome(())

    def integrand(self) -> Rule:
        return self
