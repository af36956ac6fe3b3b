"""Runs the affine end of the program again, on terms that have been weighted."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from adev_jax.analysis.credit.terms import DROPPING
from adev_jax.core.arrays import as_float, is_inexact
from adev_jax.core.compat import rebind
from adev_jax.core.graph import Block, Cost, Op, Scan, Var, parents
from adev_jax.core.labels import labelled
from adev_jax.engine.running.interpreter import Env, read


class Tail:
    """A part of the loss, as a function of its terms.

    Args:
        block: The program.
        result: Its result, or a zero for a part that has only costs.
        costs: The costs of this part.
        computed: The variables that are affine in the terms, from `analysis.credit.terms.split`.
    """

    def __init__(self, block: Block, result: Var, costs: list[Var], computed: set[Var]) -> None:
        self.block, self.result, self.costs, self.computed = block, result, costs, computed
        needed = [result, *costs, *(x for var in computed for x in parents(var))]
        self.inputs = sorted(set(needed) - computed, key=lambda var: var.id)
        """The terms, and their coefficients."""
        self.drops = any(isinstance(x.node, Op) and x.node.name in DROPPING for x in computed)
        """Whether an element of a term may not reach the loss, and so may be infinite."""

    def weighable(self, term: Array) -> Array:
        """The term, with zero for elements that would make the derivative of a weight NaN."""
        return jnp.where(jnp.isfinite(term), term, 0) if self.drops else term

    def weighted(self, inputs: Mapping[Var, Any], terms: Mapping[Var, Array]) -> tuple[Any, Any]:
        """The result and the total cost, with weighted `terms` in place of some of the inputs."""
        if not self.drops:
            return self({**inputs, **terms})
        whole = {
            var: jnp.where(jnp.isfinite(inputs[var]), x, inputs[var]) for var, x in terms.items()
        }
        # If such an element does count, no derivative may look plausible.
        result, cost = (
            x * jnp.where(jnp.isfinite(x), 1, jnp.inf) for x in self({**inputs, **whole})
        )
        return result, cost

    def __call__(self, inputs: Mapping[Var, Any]) -> tuple[Any, Any]:
        """The result and the total cost, from inputs that are stacked over their scans."""
        env = dict(inputs)
        cost = self._run(self.block, env)
        given = (jnp.sum(inputs[var]) for var in self.costs if var not in self.computed)
        return read(env, [self.result])[0], sum(given, cost)

    def _run(self, block: Block, env: Env) -> Any:
        cost: Any = 0
        for node in block.nodes:
            if isinstance(node, Scan):
                cost += self._scan(node, env)
            elif self.computed.isdisjoint(node.outs):
                continue
            elif isinstance(node, Cost):
                cost += jnp.sum(read(env, node.ins)[0])
            else:
                assert isinstance(node, Op)
                with labelled(node):
                    env[node.outs[0]] = _apply(node, read(env, node.ins))
        return cost

    def _scan(self, node: Scan, env: Env) -> Any:
        body, n = node.body, node.carries
        if not any(var.id in body.ids or var.node is node for var in self.computed):
            return 0
        carries = [i for i in range(n) if body.ins[i] in self.computed]
        stacks = [i for i in range(n, len(node.outs)) if node.outs[i] in self.computed]
        sliced = {var: env[var] for var in self.inputs if var.id in body.ids}
        for outer, inner in zip(node.ins[n:], body.ins[n:], strict=True):
            if inner in self.computed:
                sliced[inner] = env[outer]

        def floats(env: Env, variables: Sequence[Var], which: list[int]) -> list[Array]:
            return [as_float(x) for x in read(env, [variables[i] for i in which])]

        def step(carry: list[Array], xs: list[Array]) -> Any:
            inner = env | dict(zip(sliced, xs, strict=True))
            inner.update(zip((body.ins[i] for i in carries), carry, strict=True))
            cost = self._run(body, inner)
            return floats(inner, body.outs, carries), (floats(inner, body.outs, stacks), cost)

        init, xs = floats(env, node.ins, carries), list(sliced.values())
        last, (ys, costs) = lax.scan(step, init, xs, node.length, node.reverse)
        env.update(zip((node.outs[i] for i in carries + stacks), last + ys, strict=True))
        return costs.sum()


def _apply(node: Op, ins: list[Any]) -> Array:
    """The operation, in floating point even if it was on integers."""
    out = node.outs[0]
    if node.name == "convert_element_type":
        return jnp.asarray(ins[0], out.dtype) if is_inexact(out) else as_float(ins[0])
    return rebind(node.eqn, ins if is_inexact(out) else list(map(as_float, ins)))[0]
