"""The log of the mean of the exponential of a program, as a product of factors."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from adev_jax.analysis.chains.factoring import Factoring
from adev_jax.analysis.chains.model import Model
from adev_jax.analysis.chains.obstacles import Obstacle
from adev_jax.analysis.chains.sources import is_an_index
from adev_jax.core.arrays import as_float, is_inexact
from adev_jax.core.graph import Block, Cost, Draw, Var, in_while, scans_around, steps_around
from adev_jax.core.lanes import anywhere
from adev_jax.core.load import ASSUME_SMOOTH
from adev_jax.core.tangents import incidental, moving_where
from adev_jax.distributions.trials import Binomial
from adev_jax.engine.chains.chances import chances, first_state, next_state
from adev_jax.engine.chains.elimination import Chain, Elimination, Factor
from adev_jax.engine.chains.fitness import check_width
from adev_jax.engine.chains.naming import Names
from adev_jax.engine.chains.occurring import occurring
from adev_jax.engine.chains.scaled import Scaled, from_linear, from_log, product
from adev_jax.engine.chains.shields import shielded
from adev_jax.engine.chains.tables import Table, lift
from adev_jax.engine.chains.tabulation import Tabulation
from adev_jax.engine.crediting.tail import Tail
from adev_jax.engine.limits import MAX_STATES


def log_evidence(block: Block, inputs: Sequence[Any]) -> Array:
    """Sum out every draw of a program, or raise an `Obstacle`."""
    _check(block)
    block = Factoring(block).block
    model = Model(block, {x: x.site for x in block.draws}, MAX_STATES)
    check_width(model)
    total = partial(_total, block, Names(model))
    hopes = total(incidental(inputs), hopeful=True)[1]
    if not hopes:
        return total(inputs, hopeful=False)[0]
    # Only the inputs cross into the `cond`. Tables that did would be copied, and so would room for
    # the derivative of the branch that is not taken.
    is_sparse = anywhere(~jnp.stack(hopes))
    quick = total([moving_where(~is_sparse, x) if is_inexact(x) else x for x in inputs], True)[0]
    careful = jax.checkpoint(lambda: total(inputs, hopeful=False)[0])
    return lax.cond(is_sparse, careful, lambda: quick)


def _total(
    block: Block, names: Names, inputs: Sequence[Any], hopeful: bool
) -> tuple[Array, list[Array]]:
    model, given = names.model, dict(zip(block.ins, inputs, strict=True))
    tables = Tabulation(names, given, occurring(names, given))
    dtype = jnp.promote_types(block.outs[0].dtype, jnp.float32)
    constant, slopes = _linearised(block, tables)
    logs = [_weighted(tables, var, slopes[var.id], dtype) for var in model.terms]
    factors = [_chances(tables, node, dtype) for node in model.draws]
    chains = list(_chains(tables))
    with jax.named_scope(ASSUME_SMOOTH):
        factors += [Factor(lift(from_log, x), _plates(x)) for x in logs]
        sums = Elimination(factors, {names[x]: x for x in model.draws}, chains, dtype, hopeful)
        return constant.astype(dtype) + sums.log_total(), sums.hopes


def _check(block: Block) -> None:
    for node in block.walk():
        if isinstance(node, Draw) and not getattr(node.site.rule.law, "support_size", None):
            what = node.site.rule.subject or f"`{node.site.rule.name}`"
            raise Obstacle(f"This draw of {what} has no finite support of a known size.", node)
        if isinstance(node, Draw | Cost) and in_while(node):
            raise Obstacle("This is in a loop of unknown length. Use `lax.scan`.", node)
        if isinstance(node, Cost) and not node.credit:
            raise Obstacle("A cost with `credit=False` is no part of a likelihood.", node)


def _linearised(block: Block, tables: Tabulation) -> tuple[Array, dict[int, Array]]:
    """The result where all terms are zero, and the coefficient of each element of each."""
    terms = tables.model.terms
    tail = Tail(block, block.outs[0], block.costs, tables.model.totals)
    fixed = {x: tables.stacked(x, tables[x]) for x in tail.inputs if x not in terms}
    like = lambda x: as_float(jnp.zeros(steps_around(x) + x.shape, x.dtype))

    def result(values: dict[int, Array]) -> Array:
        return jnp.add(*tail(fixed | {x: values[x.id] for x in terms}))

    return jax.value_and_grad(result)({x.id: like(x) for x in terms})


def _weighted(tables: Tabulation, var: Var, slope: Array, dtype: Any) -> Table:
    """A term times its coefficients, summed but for the plates of its sources."""

    def weigh(x: Array, slope: Array) -> Array:
        is_dropped = incidental((slope == 0) & ~jnp.isfinite(x))
        return shielded(
            jnp.multiply, jnp.where(is_dropped, 0, x).astype(dtype), slope.astype(dtype)
        )

    names = tables.names
    slopes = Table(slope).closed(dict(enumerate(map(names.steps, scans_around(var)))))
    table = lift(weigh, lift(as_float, tables[var]), slopes)
    table = table.closed(names.axes(("term", var), var.shape))
    others = [x for x in table.names if x.plates is None and x not in _plates(table)]
    return lift(jnp.sum, table.opened(others))


def _plates(table: Table) -> frozenset[Any]:
    return frozenset().union(*(x.plates or () for x in table.sources))


def _chances(tables: Tabulation, node: Draw, dtype: Any) -> Factor:
    def masked(digits: Array, x: Scaled, made: Array, *faults: Array) -> Scaled:
        broken = jnp.array([jnp.zeros_like(made), *faults]).any(0)
        mantissa = jnp.where(made & ~broken, x.mantissa, (digits == 0).astype(dtype))
        return Scaled(mantissa, jnp.where(broken, jnp.nan, jnp.where(made, x.exponent, 0)))

    names, (values, made, faults) = tables.names, chances(tables, node, partial(_mass, dtype))
    with jax.named_scope(ASSUME_SMOOTH):
        each = lift(masked, names.digits(node), values, made, *faults)
        return Factor(lift(product, names.on_plates(node, each)), names[node].plates or frozenset())


def _mass(dtype: Any, law: Any, index: Array) -> Scaled:
    """From the logarithm where a mass can underflow, and else exact at zero."""
    if is_an_index(law) and (law.logits is not None or isinstance(law, Binomial)):
        return from_log(law.log_density(index).astype(dtype))
    return from_linear(law.outcome(index)[1].astype(dtype))


def _chains(tables: Tabulation) -> Iterator[Chain]:
    names = tables.names
    for scan, own in ((x, y) for x, y in tables.model.states.items() if y):
        ends = [names[x.var] for x in own], [names[x.last] for x in own]
        moves = first_state(tables, own), next_state(tables, own)
        yield Chain(scan, names.steps(scan), *ends, *moves)
