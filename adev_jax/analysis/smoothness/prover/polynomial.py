"""Polynomials over opaque atoms: a normal form in which equal expressions look the same."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

_MAX_TERMS = 40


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
"""Atoms with their powers, which may be negative."""
ONE: Monomial = frozenset()


class Polynomial:
    """A sum of monomials with real coefficients."""

    def __init__(self, terms: Mapping[Monomial, float], scale: float = 0.0) -> None:
        self.terms = {monomial: c for monomial, c in terms.items() if c != 0}
        self.offset = c = self.terms.get(ONE, 0.0)
        """The constant term."""
        self.scale = max(scale, abs(c)) if math.isfinite(c + scale) else 0.0
        """The size of the numbers that made the constant term, which sets its rounding error."""
        self.value = c if len(self.terms) == (c != 0) or not math.isfinite(c) else None
        """Its value, if it has no atom or its constant term is not finite."""

    @property
    def is_finite(self) -> bool:
        """Whether every coefficient is finite."""
        return all(map(math.isfinite, self.terms.values()))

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
        floor = 1e-11 * max((abs(c) for c in self.terms.values() if math.isfinite(c)), default=0)
        return frozenset((m, f"{c:.6e}") for m, c in self.terms.items() if not abs(c) < floor)

    def __add__(self, other: "Polynomial") -> "Polynomial":
        common = self.terms.keys() & other.terms.keys()
        sums = {monomial: self.terms[monomial] + other.terms[monomial] for monomial in common}
        total = Polynomial(self.terms | other.terms | sums, max(self.scale, other.scale))
        return opaque("sum", total) if len(total.terms) > _MAX_TERMS and total.is_finite else total

    def __neg__(self) -> "Polynomial":
        return Polynomial({monomial: -c for monomial, c in self.terms.items()}, self.scale)

    def __sub__(self, other: "Polynomial") -> "Polynomial":
        return self + -other

    def __mul__(self, other: "Polynomial") -> "Polynomial":
        few, many = sorted([len(self.terms), len(other.terms)])
        if few == 0 and not (self.is_finite and other.is_finite):
            return number(math.nan)
        if (few - 1) * many > _MAX_TERMS:
            return opaque("mul", self, other)
        terms: dict[Monomial, float] = defaultdict(float)
        for left, a in self.terms.items():
            for right, b in other.terms.items():
                terms[_times(left, right)] += a * b
        scale = max(abs(self.offset) * other.scale, abs(other.offset) * self.scale)
        return Polynomial(terms, scale)

    def reciprocal(self) -> "Polynomial":
        """One over it. A common factor comes out, so that a small divisor gives a large result."""
        if not self.terms or (self.value is not None and not self.is_finite):
            return number(1 / self.offset if self.terms else math.inf)
        if len(self.terms) == 1:
            [(monomial, c)] = self.terms.items()
            return Polynomial({frozenset((atom, -power) for atom, power in monomial): 1 / c})
        factor = number(1 / max(map(abs, self.terms.values())))
        return factor * opaque("sum", self * factor).reciprocal()


def _times(left: Monomial, right: Monomial) -> Monomial:
    if not left or not right:
        return left or right
    powers = dict(left)
    powers.update((atom, powers.get(atom, 0) + power) for atom, power in right)
    return frozenset(item for item in powers.items() if item[1])


def number(value: float, scale: float = 0.0) -> Polynomial:
    """A constant."""
    return Polynomial({ONE: float(value)}, scale)


def opaque(name: Hashable, *args: Polynomial) -> Polynomial:
    """A new atom."""
    atom = Atom(name, tuple(arg.key for arg in args), args)
    return Polynomial({frozenset([(atom, 1)]): 1.0})
