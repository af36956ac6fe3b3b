"""Polynomials over opaque atoms: a normal form in which equal expressions look the same."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

_MAX_TERMS = 64


@dataclass(frozen=True)
class Atom:
    """An unknown, or a function of polynomials that is not expanded."""

    name: Hashable
    keys: tuple[Hashable, ...] = ()
    args: tuple["Polynomial", ...] = field(default=(), compare=False)

    @cached_property
    def _hash(self) -> int:
        return hash((self.name, self.keys))

    def __hash__(self) -> int:
        return self._hash


Monomial = frozenset[tuple[Atom, int]]
"""Atoms with their powers."""
_ONE: Monomial = frozenset()


class Polynomial:
    """A sum of monomials with real coefficients."""

    def __init__(self, terms: Mapping[Monomial, float]) -> None:
        self.terms = {monomial: c for monomial, c in terms.items() if c != 0}

    @property
    def value(self) -> float | None:
        """Its value, if it has no atom or its constant term is not finite."""
        c = self.terms.get(_ONE, 0.0)
        return c if self.terms.keys() <= {_ONE} or not math.isfinite(c) else None

    @property
    def offset(self) -> float:
        """The constant term."""
        return self.terms.get(_ONE, 0.0)

    @property
    def atom(self) -> Atom | None:
        """The atom that it equals, if there is one."""
        match list(self.terms.items()):
            case [(monomial, 1.0)] if [power for _, power in monomial] == [1]:
                return next(iter(monomial))[0]
        return None

    @cached_property
    def key(self) -> Hashable:
        """The same for two polynomials that differ by rounding, or by a negligible term."""
        floor = 1e-8 * max((abs(c) for c in self.terms.values() if math.isfinite(c)), default=0)
        return frozenset((m, f"{c:.6e}") for m, c in self.terms.items() if not abs(c) < floor)

    def __add__(self, other: "Polynomial") -> "Polynomial":
        common = self.terms.keys() & other.terms.keys()
        sums = {monomial: self.terms[monomial] + other.terms[monomial] for monomial in common}
        return Polynomial(self.terms | other.terms | sums)

    def __sub__(self, other: "Polynomial") -> "Polynomial":
        return self + other * number(-1)

    def __mul__(self, other: "Polynomial") -> "Polynomial":
        if self.value is not None and other.value is not None:
            return number(self.value * other.value)
        if len(self.terms) * len(other.terms) > _MAX_TERMS + max(
            map(len, (self.terms, other.terms))
        ):
            return opaque("mul", self, other)
        terms: dict[Monomial, float] = defaultdict(float)
        for left, a in self.terms.items():
            for right, b in other.terms.items():
                powers = dict(left)
                powers.update((atom, powers.get(atom, 0) + power) for atom, power in right)
                terms[frozenset(powers.items())] += a * b
        return Polynomial(terms)


def number(value: float) -> Polynomial:
    """A constant."""
    return Polynomial({_ONE: float(value)})


def opaque(name: Hashable, *args: Polynomial) -> Polynomial:
    """A new atom."""
    atom = Atom(name, tuple(arg.key for arg in args), args)
    return Polynomial({frozenset([(atom, 1)]): 1.0})
