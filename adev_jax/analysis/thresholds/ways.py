"""Ways: formulas that give some elements of a variable as a monotone function of one draw."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from adev_jax.analysis.constants import fill
from adev_jax.analysis.places import Place
from adev_jax.core.graph import Node

Read = Callable[[Place], Array]
"""Gives the values that a place had in a run."""


class Formula(NamedTuple):
    """An array that can be computed after a run."""

    value: Callable[[Read], Any]
    reads: tuple[Place, ...] = ()
    basis: tuple[Place, ...] = ()
    """What it depends on. That can be less than it reads, as in `total - x`."""


def formula(fn: Callable[..., Any], *parts: Place | Formula) -> Formula:
    """A function of places and of other formulas."""
    given = list(map(itself, parts))
    reads = tuple(place for x in given for place in x.reads)
    basis = tuple(place for x in given for place in x.basis)
    return Formula(lambda read: fn(*(x.value(read) for x in given)), reads, basis)


def itself(x: Place | Formula) -> Formula:
    """A place, as a formula."""
    return x if isinstance(x, Formula) else Formula(lambda read: read(x), (x,), (x,))


def number(x: Any) -> Formula:
    """A constant, as a formula."""
    return Formula(lambda read: x)


ZERO, ONE, MINUS_ONE = number(0.0), number(1.0), number(-1.0)


class Affine(NamedTuple):
    """The step `scale * u + shift`, whose result is `at`."""

    at: Place
    scale: Formula = ONE
    shift: Formula = ZERO
    roundings: float = 1
    """How many times the rounding error of one addition its result can have."""
    crosses: bool = False
    """Whether the parameters may carry `scale` through zero."""
    in_order: bool = False
    """Whether `shift` is known to move with no draw later than the pivot, when the way is taken."""

    def apply(self, read: Read, u: Any) -> Any:
        """The result of the step."""
        return self.scale.value(read) * u + self.shift.value(read)

    def invert(self, read: Read, v: Any) -> Any:
        """The input that gives this result."""
        return (v - self.shift.value(read)) / self.scale.value(read)

    @property
    def formulas(self) -> tuple[Formula, ...]:
        """Its coefficients."""
        return self.scale, self.shift


class Monotone(NamedTuple):
    """A step that is continuous and strictly monotone. Beyond its range, `inverse` is infinite."""

    at: Place
    function: Callable[..., Any]
    inverse: Callable[..., Any]
    formulas: tuple[Formula, ...] = ()
    roundings: float = 4
    least: float = -jnp.inf
    """Where its domain starts, if `inverse` is infinite before that."""

    def apply(self, read: Read, u: Any) -> Any:
        """The result of the step."""
        return self.function(u, *(x.value(read) for x in self.formulas))

    def invert(self, read: Read, v: Any) -> Any:
        """The input that gives this result."""
        return self.inverse(v, *(x.value(read) for x in self.formulas))


Step = Affine | Monotone


class Condition(NamedTuple):
    """When a way is the one that the program takes."""

    holds: Formula
    branch: Node | None = None
    """If the way is not even computed otherwise, the `cond` or loop that decides."""


class Dead(Enum):
    """Why a way does not end in a pivot."""

    FLAT = auto()
    """No pivot moves it."""
    MASKED = auto()
    """The same, because its pivot is multiplied by a flag or a count that is zero."""
    ZERO_FACTOR = auto()
    """The same, but only if some factor happens to be exactly zero."""
    START = auto()
    """It is the state in which a loop starts."""
    REPEAT = auto()
    """It is what the step before left, and so a boundary that has been counted."""
    STUCK = auto()
    """A pivot does move it, in a manner that cannot be inverted."""


class End(NamedTuple):
    """The reason and the remedy for a dead way."""

    kind: Dead
    why: str = ""
    remedy: str = ""
    node: Node | None = None
    conditions: int = 0
    """For a repeat, how many conditions lie within the step."""


FLAT = End(Dead.FLAT)
STILL = Dead.FLAT, Dead.MASKED, Dead.ZERO_FACTOR, Dead.START
"""The kinds of dead way whose `value` is known."""


@dataclass(frozen=True, eq=False)
class Way:
    """Where `origin.where` and the conditions hold, a variable is `steps` of `origin`."""

    origin: Place
    """The pivot, unless the way is dead."""
    steps: tuple[Step, ...] = ()
    """From the origin on."""
    conditions: tuple[Condition, ...] = ()
    dead: End | None = None

    def is_(self, *kinds: Dead) -> bool:
        """Whether it is dead for one of these reasons."""
        return self.dead is not None and self.dead.kind in kinds

    @property
    def is_zero(self) -> bool:
        """Whether its value is the constant zero."""
        return not self.steps and fill(self.origin.var) == 0

    def then(self, step: Step) -> "Way":
        """The way to the result of one more step."""
        if self.is_zero and isinstance(step, Affine) and step.shift is ZERO:
            return self
        return replace(self, steps=(*self.steps, step))

    def given(self, *conditions: Condition, where: Any = True) -> "Way":
        """The same way, in fewer cases."""
        more = (*self.conditions, *conditions)
        return replace(self, origin=self.origin.only(where), conditions=more)

    def apply(self, read: Read, x: Any) -> Any:
        """The variable, if the origin were `x`."""
        return reduce(lambda u, step: step.apply(read, u), self.steps, x)

    @property
    def value(self) -> Formula:
        """The variable, as this way computes it."""
        parts = formula(lambda *_: None, self.origin, *self.coefficients)
        return parts._replace(value=lambda read: self.apply(read, read(self.origin)))

    @property
    def coefficients(self) -> Iterator[Formula]:
        """Those of all its steps."""
        return (x for step in self.steps for x in step.formulas)

    @property
    def crossers(self) -> list[int]:
        """The positions of the steps whose factor may cross zero."""
        return [i for i, x in enumerate(self.steps) if isinstance(x, Affine) and x.crosses]

    def after_zero(self, i: int) -> Formula:
        """The variable, if step `i` gave zero."""
        rest = replace(self, steps=self.steps[i + 1 :])
        parts = formula(lambda *_: None, *rest.coefficients)
        return parts._replace(value=lambda read: rest.apply(read, 0.0))

    @property
    def taken(self) -> Formula:
        """Whether its conditions hold."""
        all_of = lambda *flags: reduce(operator.and_, flags, jnp.asarray(self.origin.where))
        return formula(all_of, *(x.holds for x in self.conditions))
