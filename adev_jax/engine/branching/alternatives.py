"""The correction from the alternatives of `weak` and `disarm`: a tangent times a change."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

from adev_jax.core.graph import Draw
from adev_jax.core.tangents import tangent_times
from adev_jax.engine.branching.vectorise import total
from adev_jax.engine.crediting.weights import Totals, weighted
from adev_jax.engine.plan import Plan
from adev_jax.engine.running.ledger import Ledger, Slot
from adev_jax.engine.running.replay import Replay


def alternatives(
    plan: Plan, replay: Replay, picks: dict[Draw, Array], ledger: Ledger, values: Sequence[Array]
) -> list[Array]:
    """For each term, a zero whose tangent is the correction. `values` are the weighted terms."""
    (tail, terms), values = plan.credit.answered, lax.stop_gradient(values)

    def rerun(index: Array) -> list[Array]:
        choices, shifts = {}, {}
        for node, x in plan.layout.reruns.items():
            choices[node.id] = x.choice(picks[node], index)
            shifts[node] = x.shifts(picks[node], index, ledger[Slot(node, "shifts").key])
        others = weighted(replay.again(choices)[0], tail, terms)
        totals, changes = Totals(shifts), []
        for term, value, other in zip(terms, values, others, strict=True):
            change = jnp.zeros((), value.dtype)
            if (shift := totals(term.reach, term.shape)) is not None:
                counts = (shift != 0) | jnp.isfinite(other)
                change = tangent_times(shift, jnp.where(counts, other - value, 0))
            changes.append(change.astype(value.dtype))
        return changes

    return total(rerun, plan.layout.num_reruns, plan.chunk(1))
