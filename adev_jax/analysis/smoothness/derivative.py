"""The derivative of a program, as a program in which to look for jumps. It is never run.

Invariant: wherever the derivative of the surrogate jumps, so does an output or a cost of this
program. A draw is smooth in its parameters but for its `smooth_parts`, so the tangents of both
become costs, and an inner program is inlined.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive

from adev_jax.analysis.intervals import Intervals
from adev_jax.analysis.smoothness.folds import fold, is_a_zigzag
from adev_jax.analysis.spreading import Tangents
from adev_jax.core.arrays import is_inexact
from adev_jax.core.compat import rebind
from adev_jax.core.graph import Block, Cost, Draw, Node, Op, Var, every_node, reachable
from adev_jax.core.load import Cursor
from adev_jax.core.noise import types_of
from adev_jax.core.rewrite import Bundle, Rewriter
from adev_jax.core.site import Site
from adev_jax.core.source import Source

_opaque_p = Primitive("adev_opaque")
_opaque_p.multiple_results = True
_opaque_p.def_abstract_eval(lambda *_, types, random: types)


def _opaque(like: Any, *args: Any, random: bool = False) -> Any:
    """Some smooth function of the arguments, or some noise, with the types of `like`."""
    leaves, tree = jax.tree.flatten(like)
    types = tuple(jax.core.ShapedArray(x.shape, x.dtype) for x in leaves)
    return jax.tree.unflatten(
        tree, _opaque_p.bind(*jax.tree.leaves(args), types=types, random=random)
    )


class Derivative(Rewriter):
    """`block` is the program with a tangent beside each value, and `sites` are its draws."""

    def __init__(self, block: Block, sites: Mapping[Draw, Site], moving: Collection[Var]) -> None:
        super().__init__()
        self._tangents = Tangents(block, sites, moving)
        self._intervals = Intervals(self._tangents.sites)
        self._needed = set(reachable(block.credited))
        self.sites: dict[Draw, Site] = {}
        self.origins: dict[Node, Op] = {}
        """The operation that each new node stands for."""
        self.block = self.rewritten(block)
        slope = self.block.outs[1 : self.width(block.outs[0])]
        self._must_not_jump(Cursor(self.block, Source(None)), slope)

    def width(self, var: Var) -> int:
        return 1 + (self._tangents[var] and is_inexact(var))

    def bundle(self, at: Cursor, var: Var, width: int) -> Bundle:
        bundle = self.bundles.get(var, [var])[:width]
        return bundle + [at.apply(lambda: jnp.zeros(var.shape, var.dtype))] * (width > len(bundle))

    def op(self, at: Cursor, node: Op) -> list[Bundle]:
        start, bundles = len(at.block.nodes), self._op(at, node)
        self.origins.update(dict.fromkeys(every_node(at.block.nodes[start:]), node))
        return bundles

    def _op(self, at: Cursor, node: Op) -> list[Bundle]:
        # A comparison that is harmless in a function may still decide its slope.
        at, tangents = replace(at, differentiated=True), self._tangents_of(node.ins)
        if not tangents or not any(self.width(x) > 1 and x in self._needed for x in node.outs):
            return super().op(at, node)
        if (line := fold(node, self._intervals)) and self.width(line) > 1:
            return [self._folded(at, node, line, closes=True)]
        if is_a_zigzag(node, self._intervals):
            return [self._folded(at, node, node.ins[0], closes=False)]
        fn = lambda *args: rebind(node.eqn, args)
        mode = _by_reverse_mode if node.name == "custom_vjp_call" else _by_forward_mode
        return _differentiated(at, fn, self.copies(node.ins), tangents, mode)

    def _folded(self, at: Cursor, node: Op, line: Var, closes: bool) -> Bundle:
        """A result with a kink that moves with `line`. If it `closes`, the result is zero there."""
        some = partial(at.apply, partial(_opaque, node.outs[0]))
        bundles = [self.bundle(at, var, 2) for var in (line, node.ins[0])]
        fn = lambda x, y: [abs(x) * y if closes else abs(x) + y]
        slopes = dict(enumerate(map(some, bundles)))
        return _differentiated(at, fn, [some(x) for x, _ in bundles], slopes)[0]

    def _tangents_of(self, variables: Sequence[Var]) -> dict[int, Var]:
        return {i: x for i, var in enumerate(variables) for x in self.bundles.get(var, [])[1:]}

    def draw(self, at: Cursor, node: Draw) -> list[Bundle]:
        site = self._tangents.sites[node]
        operands = [node.ins[i] for i in site.operands]
        needed = not self._needed.isdisjoint(node.outs)
        if site.rule.program and needed:
            return [self._inlined(at, node, site.rule.program[0], operands)]
        outs = [bundle[0] for bundle in super().draw(at, node)]
        self.sites[self.draws[node]] = site
        if not needed or not (tangents := self._tangents_of(operands)):
            return [[var] for var in outs]
        self._must_not_jump(at, [*tangents.values(), *self._parts(at, site, operands, outs)])
        slopes = at.apply(partial(_opaque, outs), outs, tangents)
        rows = zip(node.outs, outs, slopes, strict=True)
        return [bundle[: self.width(old)] for old, *bundle in rows]

    def _parts(self, at: Cursor, site: Site, operands: list[Var], outs: list[Var]) -> list[Var]:
        """The tangents of the `smooth_parts` of a rule."""
        values, tree = jax.tree.flatten(site.outcome.value)
        noise = at.apply(lambda: _opaque(types_of(site.rule.noise()), random=True))
        pairs = zip([*self.copies(operands), *outs], [*site.types, *values], strict=True)
        args = [_in_one_lane(at, var, like) for var, like in pairs]
        tangents = {i: _in_one_lane(at, x, args[i]) for i, x in self._tangents_of(operands).items()}
        n, (seeds, layout) = len(operands), jax.tree.flatten(noise)

        def parts(*xs: Any) -> list[Any]:
            rule, value = site.tree.unflatten(xs[:n]), jax.tree.unflatten(tree, xs[n : len(args)])
            found = rule.smooth_parts(jax.tree.unflatten(layout, xs[len(args) :]), value)
            return list(filter(is_inexact, jax.tree.leaves(found)))

        return [dx for _, dx in _differentiated(at, parts, args + seeds, tangents)]

    def _inlined(self, at: Cursor, node: Draw, block: Block, operands: list[Var]) -> Bundle:
        self._needed.update(reachable(block.credited))
        for inner, outer in zip(block.ins, operands, strict=True):
            bundle = self.bundle(at, outer, self.width(outer))
            self.bundles[inner] = [_in_one_lane(at, var, inner) for var in bundle]
        self.extend(at, block.nodes)
        bundle = self.bundle(at, block.outs[0], self.width(node.outs[0]))
        return [_in_one_lane(at, var, node.outs[0]) for var in bundle]

    def _must_not_jump(self, at: Cursor, variables: Sequence[Var]) -> None:
        for var in variables:
            at.add(Cost, [var], [var])


def _in_one_lane(at: Cursor, var: Var, like: Any) -> Var:
    return var if var.shape == like.shape else at.apply(partial(_opaque, like), var)


def _by_forward_mode(fn: Any, point: Any, tangents: Any) -> Any:
    return jax.jvp(fn, (point,), (tangents,))


def _by_reverse_mode(fn: Any, point: Any, tangents: Any) -> Any:
    """Tangents that jump where the rule of a `custom_vjp` does."""
    outs, (reals, pull_back) = fn(point), jax.vjp(lambda x: list(filter(is_inexact, fn(x))), point)
    return outs, _opaque(outs, pull_back(_opaque(reals)), tangents)


def _differentiated(
    at: Cursor, fn: Any, args: list[Var], tangents: dict[int, Var], mode: Any = _by_forward_mode
) -> list[Bundle]:
    """Append `fn(*args)`. Each output that is real gets a tangent."""

    def bundles(args: list[Any], tangents: dict[int, Any]) -> list[list[Any]]:
        varied = lambda values: fn(*(values.get(i, x) for i, x in enumerate(args)))
        try:
            outs, slopes = mode(varied, {i: args[i] for i in tangents}, tangents)
        except NotImplementedError:  # If that derivative is needed, JAX will say so itself.
            outs = fn(*args)
            slopes = _opaque(outs, args, tangents)
        return [[x, dx][: 1 + is_inexact(x)] for x, dx in zip(outs, slopes, strict=True)]

    return replace(at, differentiated=True).apply(bundles, args, tangents)
