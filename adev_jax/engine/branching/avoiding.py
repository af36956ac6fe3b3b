"""Which branches of probability zero a second derivative may replace with a possible value.

As a probability `p` leaves zero, the second derivative holds `2 dp dk`, where `k` is what follows.
That takes a run on the branch's own value. So if some such `p` has a derivative, each element keeps
its value, unless it leads to something that is not finite.

Invariant: a finite term that meets a replaced element is in doubt, or it meets one that is *stuck*
at probability zero, and so adds nothing. An element is stuck if it has no tangent, or if it alone
makes something infinite, since the loss is assumed finite.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.analysis.spreading import Tangents
from adev_jax.core.arrays import is_inexact
from adev_jax.core.graph import Draw
from adev_jax.core.lanes import anywhere
from adev_jax.core.tangents import tangent_of
from adev_jax.engine.crediting.credit import Term
from adev_jax.engine.crediting.weights import Totals
from adev_jax.engine.plan import Plan
from adev_jax.engine.running.ledger import Ledger, Slot, entry
from adev_jax.engine.running.replay import Replay


class Avoided(NamedTuple):
    """What is decided for one path."""

    elements: dict[Draw, Array]
    """Whether each element of a draw is replaced, if its probability is zero."""
    doubt: Array | None = None
    """Whether the second derivative of some term may be incomplete."""

    @classmethod
    def all(cls, nodes: Sequence[Draw]) -> "Avoided":
        """Every element of these draws."""
        return cls(dict.fromkeys(nodes, jnp.array(True)))

    def choices(self, plan: Plan, literal: Replay) -> dict[int, Array]:
        """The choices that tell the rules so."""
        given: dict[int, Any] = {i: feed.choice for i, feed in literal.feeds.items()}
        return {
            node.id: given[node.id] + x * jnp.int32(plan.sites[node].rule.branches)
            for node, x in self.elements.items()
        }


def for_second_order(plan: Plan, nodes: list[Draw], literal: Replay) -> Avoided:
    """Decide from a run without tangents."""
    tangents = Tangents(plan.block, plan.sites, filter(is_inexact, plan.block.ins))
    still = [node for node in nodes if not any(tangents[var] for var in node.ins)]
    if still == nodes:
        return Avoided.all(nodes)
    ledger, state = literal.again(Avoided.all(still).choices(plan, literal))
    terms = plan.credit.terms
    zeros = [ledger[Slot(node, "weight").key] == 0 for node in nodes]
    broken = _not_finite(ledger, terms, state.fault > 0)
    count = partial(_count, nodes, terms)
    counts, pull_back = jax.vjp(count, _numbers(zeros))
    leading_to = lambda places: [x > 0 for x in pull_back(_numbers(places))[0]]
    alone = leading_to([x & (n == 1) for x, n in zip(broken, counts, strict=True)])
    stuck = [
        zero & (x | (node in still)) for node, zero, x in zip(nodes, zeros, alone, strict=True)
    ]
    replaced = [x | (zero & y) for x, zero, y in zip(stuck, zeros, leading_to(broken), strict=True)]
    rows = zip(broken, count(_numbers(replaced)), count(_numbers(stuck)), strict=True)
    *doubts, _ = ((~x & (some > 0) & (sure == 0)).any() for x, some, sure in rows)
    # An element that is possible here may not be, once one before it is replaced.
    possible = [x | ~zero for x, zero in zip(replaced, zeros, strict=True)]
    some = anywhere(jnp.stack([x.any() for x in zeros]))
    moves = lax.cond(some, partial(_leaves_zero, plan, nodes, literal), lambda: False)
    elements = {node: x | ~moves for node, x in zip(nodes, possible, strict=True)}
    return Avoided(elements, moves & jnp.array(doubts, bool).any())


def _leaves_zero(plan: Plan, nodes: list[Draw], literal: Replay) -> Array:
    """Whether some probability that is zero has a derivative that is not."""
    choices = Avoided.all(nodes).choices(plan, literal)
    feeds = literal.feeds | {i: literal.feeds[i]._replace(choice=x) for i, x in choices.items()}

    def mass(inputs: Sequence[Any]) -> Array:
        ledger = literal.run(plan.block, inputs, feeds)[1]
        p = jnp.concatenate([ledger[Slot(node, "weight").key].ravel() for node in nodes])
        return jnp.where(p == 0, p, 0) @ jnp.sqrt(2.0 + jnp.arange(len(p)))  # So that none cancel.

    slopes = jax.grad(mass, allow_int=True)(lax.stop_gradient(literal.inputs))
    return jnp.array([(x != 0).any() for x in slopes if is_inexact(x)], bool).any()


def undefined_curvature(doubt: Array, inputs: Sequence[Any]) -> Array:
    """Zero. Where there is a doubt it is NaN, and so are its derivatives in all the inputs."""
    every = sum(tangent_of(x).real.sum() for x in inputs if is_inexact(x))
    return jnp.where(doubt, jnp.nan, 0) * jnp.square(every)


def _numbers(flags: Sequence[Array]) -> list[Array]:
    return [x.astype(jnp.float32) for x in flags]


def _count(nodes: Sequence[Draw], terms: Sequence[Term], marks: list[Array]) -> list[Array]:
    """How many marks reach each element of each term, and last how many there are."""
    totals = Totals(dict(zip(nodes, marks, strict=True)))
    found = [(totals(term.reach, term.shape), term.shape) for term in terms]
    each = [jnp.broadcast_to(jnp.float32(0) if x is None else x, shape) for x, shape in found]
    return [*each, jnp.stack([x.sum() for x in marks]).sum()]


def _not_finite(ledger: Ledger, terms: Sequence[Term], fault: Array) -> list[Array]:
    """The elements of each term that are not, and last whether anything else went wrong."""
    keys = {term.slot.key for term in terms}
    others = [~jnp.isfinite(x).all() for key, x in ledger.items() if key not in keys]
    each = [jnp.broadcast_to(~jnp.isfinite(entry(ledger, x.slot)), x.shape) for x in terms]
    return [*each, jnp.stack([fault, *others]).any()]
