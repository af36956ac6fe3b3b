"""Reads a rule that is written over a continuation `k` as the calls that it makes to `k`.

The rule is traced with each call of `k` as a draw, whose noise is what `k` returns. A valid rule is
affine in those results, so running it on unit vectors gives the coefficient of each call.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from adev_jax.analysis.degree import CONSTANT, NONLINEAR, Degrees
from adev_jax.core.arrays import as_float, default_float, is_inexact
from adev_jax.core.closure import trace
from adev_jax.core.graph import Draw, in_while, predicates, steps_around
from adev_jax.core.noise import KEY, Noise
from adev_jax.core.primitives import draw
from adev_jax.core.rule import Outcome, Rule
from adev_jax.core.source import here
from adev_jax.engine.running.compact import all_expanded
from adev_jax.engine.running.interpreter import Feed, Interpreter
from adev_jax.engine.running.ledger import Slot, Slots
from adev_jax.errors import UnsupportedError


class _Call(Rule):
    """One call of `k`, on the leaves of a value and their tangents."""

    def __init__(self, leaves: list[Array]) -> None:
        self.leaves = leaves

    def noise(self) -> Any:
        return Noise(), Noise()

    def draw(self, noise: Any, choice: Array) -> Outcome:
        return Outcome(noise, note=[*self.leaves, jnp.ones((), bool)])


class Probe:
    """A traced rule. Its inputs are a key, the primals, their tangents, and `closed_over`."""

    def __init__(self, rule: Callable[..., Any], primals: Any, value: Any, smooth: bool) -> None:
        types, self.tree = jax.tree.flatten(value)

        def k(x: Any, *dx: Any) -> tuple[Array, Array]:
            if len(dx) != smooth:
                usage = "`k(x, dx)`" if smooth else "`k(x)`; `k(x, dx)` needs `smooth=True`"
                raise UnsupportedError(here(f"The rule of this primitive must call {usage}."))
            return draw(_Call([y for part in (x, *dx) for y in _like(types, self.tree, part)]))

        def run(key: Array, floats: Any, tangents: Any) -> Array:
            result = rule(key, primals(floats), primals(tangents, tangent=True), k)
            if not isinstance(result, tuple | list) or len(result) != 2 or jnp.ndim(result[1]):
                raise UnsupportedError(here("The rule must return two scalars, `(loss, dloss)`."))
            return as_float(result[1])

        leaves = primals.leaves
        tangents = [x for x in leaves if is_inexact(x)]
        self.block, self.closed_over, _ = trace(run, KEY.type, leaves, tangents)
        self.sizes = [math.prod(steps_around(x) + x.site.lanes) for x in self.block.draws]
        self.adds_control = self._check()

    def _check(self) -> bool:
        """Refuse a rule that cannot be unbiased. Return whether it adds a term free of `k`."""
        calls = self.block.draws
        if not calls or not all(isinstance(x.site.rule, _Call) and not in_while(x) for x in calls):
            raise _invalid("must call `k` a fixed number of times, and sample from its own key")
        named = {var: name for x in calls for var, name in zip(x.outs, ("loss", "dloss"))}  # noqa: B905
        degrees = Degrees(named)
        [parts] = degrees.run(self.block)
        arguments = (var for x in calls for var in (*x.ins, *predicates(x)))
        if NONLINEAR in parts or any(degrees[var] - {CONSTANT} for var in arguments):
            raise _invalid(
                "must be linear in what `k` returns, and must not choose where to call `k` by it, "
                "because those results are themselves noisy estimates"
            )
        if "dloss" not in parts:
            raise _invalid("drops the `dloss` that `k` returns, the derivative of all that follows")
        return CONSTANT in parts

    def __call__(self, inputs: Sequence[Any], results: Array) -> tuple[Array, list[Array]]:
        """`dloss` if call `i` returns the pair `results[:, i]`, and the arguments of the calls."""
        feeds, start, calls = {}, 0, self.block.draws
        for node, size in zip(calls, self.sizes, strict=True):
            pair = results[:, start : start + size].reshape(
                2, *steps_around(node), *node.site.lanes
            )
            feeds[node.id], start = Feed(tuple(pair)), start + size
        handler = _Recorder(calls)
        [dloss], ledger, _ = Interpreter(handler).block(self.block, {}, inputs, feeds, None)
        columns = [
            [
                ledger[node.id, str(i)].reshape(size, *x.shape)
                for i, x in enumerate(node.site.outcome.note)
            ]
            for node, size in zip(calls, self.sizes, strict=True)
        ]
        return dloss.astype(default_float()), [
            jnp.concatenate(x) for x in zip(*columns, strict=True)
        ]


class _Recorder:
    """The handler that records the arguments of each call of `k`."""

    def __init__(self, calls: Sequence[Draw]) -> None:
        self.slots = Slots({
            Slot(node, str(i)): jax.ShapeDtypeStruct(node.site.lanes + x.shape, x.dtype)
            for node in calls
            for i, x in enumerate(node.site.outcome.note)
        })  # fmt: skip

    def draw(self, node: Draw, ins: list[Any], feed: Feed, state: None) -> Any:
        outcome = node.site.draw(all_expanded(ins, node.ins), feed.noise, None)
        return outcome.value, {(node.id, str(i)): x for i, x in enumerate(outcome.note)}, state

    def finished(self, block: Any, outer: Any, ledger: Any, feeds: Any, state: None) -> None:
        return state

    def cost(self, node: Any, value: Array, state: None) -> Array:
        raise _invalid("must not call `add_cost`")


def _like(types: list[Any], tree: Any, value: Any) -> list[Array]:
    leaves = [jnp.asarray(x) for x in tree.flatten_up_to(value)]
    if (given := [x.shape for x in leaves]) != (drawn := [x.shape for x in types]):
        raise _invalid(f"calls `k` on shapes {given}, not {drawn}. Use `vmap` for many values")
    return [x.astype(like.dtype) for x, like in zip(leaves, types, strict=True)]


def _invalid(problem: str) -> UnsupportedError:
    return UnsupportedError(here(f"The rule of this primitive {problem}."))
