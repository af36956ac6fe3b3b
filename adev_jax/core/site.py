"""A site: the static description of one draw in a traced program."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from adev_jax.core.arrays import Shape, type_of
from adev_jax.core.noise import repeated, types_of
from adev_jax.core.rule import Outcome, Rule
from adev_jax.core.staging import promoting


@jax.jit
def _draw(rule: Rule, noise: Any, choice: Array) -> Outcome:
    """Under `jit` so that like sites are traced, batched and differentiated once."""
    with promoting():
        return rule.draw(noise, choice)


@dataclass(frozen=True)
class Site:
    """A rule without its arrays, and the `vmap`s that it stands in, outermost first."""

    tree: Any
    types: tuple[jax.ShapeDtypeStruct, ...]
    """The type of each leaf of the rule, in one lane."""
    operands: tuple[int, ...]
    """Which operand of the draw each leaf is."""
    lanes: Shape = ()
    mapped: tuple[tuple[bool, ...], ...] = ()
    """For each `vmap` and each operand, whether the operand has a leading axis for it."""

    @classmethod
    def of(cls, rule: Rule) -> "Site":
        """The site of a rule outside any `vmap`."""
        leaves, tree = jax.tree.flatten(rule)
        return cls(tree, tuple(map(type_of, leaves)), tuple(range(len(leaves))))

    @cached_property
    def rule(self) -> Rule:
        """The rule of one lane, with types for leaves."""
        return self.tree.unflatten(self.types)

    @cached_property
    def outcome(self) -> Outcome:
        """The types of what the rule draws in one lane."""
        if known := self.rule.outcome_type():
            return known
        noise = types_of(self.rule.noise())
        return _draw.eval_shape(self.rule, noise, jax.ShapeDtypeStruct(self.rule.shape, jnp.int32))

    @property
    def shape(self) -> Shape:
        """The shape of the independent elements, over all lanes."""
        return self.lanes + self.rule.shape

    @property
    def weighted(self) -> bool:
        """Whether the draw is credited with costs."""
        return any(x is not None for x in (self.outcome.score, self.outcome.weight)) or bool(
            self.rule.alternatives
        )

    def axes_of(self, operand: int) -> list[int]:
        """The axes of `shape` that an operand leads with, element for element."""
        lanes = [lane for lane, mapped in enumerate(self.mapped) if mapped[operand]]
        return lanes + list(range(len(self.lanes), len(self.shape))) * self.rule.elementwise

    def noise(self) -> Any:
        """The noise that all lanes need."""
        return repeated(self.rule.noise(), self.lanes)

    def with_rule(self, rule: Rule) -> "Site":
        """This site with another rule, made from the leaves of `self.rule`."""
        operand = {id(leaf): i for leaf, i in zip(self.types, self.operands, strict=True)}
        leaves, tree = jax.tree.flatten(rule)
        operands = tuple(operand[id(leaf)] for leaf in leaves)
        return replace(self, tree=tree, types=tuple(leaves), operands=operands)

    def holding(self, count: int, shifts: bool) -> "Site | None":
        """The site of `rule.holding`. Its root and its gain come after `count` other operands."""
        value = self.outcome.value
        root, gain = (jax.ShapeDtypeStruct(value.shape, value.dtype) for _ in range(2))
        if (rule := self.rule.holding(root, gain, shifts)) is None:
            return None
        types, operands = (*self.types, root, gain), (*self.operands, count, count + 1)
        mapped = tuple((*x[:count], True, True) for x in self.mapped)
        return replace(self, types=types, operands=operands, mapped=mapped).with_rule(rule)

    def draw(self, operands: Sequence[Any], noise: Any, choice: Array | None) -> Outcome:
        """Draw in every lane."""
        if choice is None:
            choice = jnp.zeros(self.shape, jnp.int32)
        return self.in_lanes(_draw, operands, noise, choice)

    def in_lanes(self, fn: Callable[..., Any], operands: Sequence[Any], *args: Any) -> Any:
        """`fn(rule, *args)` in every lane. The arguments lead with the axes of the lanes."""
        mapped_fn: Any = lambda leaves, *args: fn(self.tree.unflatten(leaves), *args)
        for size, mapped in reversed(list(zip(self.lanes, self.mapped, strict=True))):
            axes = [0 if mapped[i] else None for i in self.operands]
            mapped_fn = jax.vmap(mapped_fn, (axes, *[0] * len(args)), axis_size=size)
        return mapped_fn([operands[i] for i in self.operands], *args)
