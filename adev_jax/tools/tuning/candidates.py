"""The strategies that could take the place of a `sample`, and how a program is told of them."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import wraps
from typing import Any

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


def open_places(plan: Plan) -> dict[Hashable, str]:
    """The places whose strategy can change without changing the mean, with what `sample` chose."""
    found, barred = {}, set()
    for node, chosen, is_fixed in _undecided(plan):
        found.setdefault(place_of(node), chosen)
        barred |= {place_of(node)} if is_fixed else set()
    return {place: chosen for place, chosen in found.items() if place not in barred}


def _undecided(plan: Plan) -> Iterator[tuple[Draw, str, bool]]:
    block, sites = plan.written.block, plan.written.sites
    # A path ends at a `stop_gradient`, and reaches a cost without credit. A score does the reverse.
    cuts = Holds(block, sites, plan.written.inputs).stops or len(block.costs) >= len(block.credited)
    for node, site in sites.items():
        if node.site.rule.undecided:
            yield node, site.rule.name, bool(cuts) and not site.rule.discrete
        elif isinstance(site.rule, Planned):
            yield from _undecided(site.rule.plan)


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
