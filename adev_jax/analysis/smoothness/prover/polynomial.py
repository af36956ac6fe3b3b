"""Polynomials over opaque atoms: a normal form in which equal expressions look the same."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

_MAX_TERMS = 40
_EPSILON = 4e-16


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

    def __init__(
        self, terms: Mapping[Monomial, float], scale: float = 0.0, error: float = 0.0
    ) -> None:
        self.terms = {monomial: c for monomial, c in terms.items() if c != 0}
        self.offset = c = self.terms.get(ONE, 0.0)
        """The constant term."""
        self.scale = max(scale, abs(c)) if math.isfinite(c + scale) else 0.0
        """The size of the numbers that made the constant term, which sets its rounding error."""
        self.value = c if len(self.terms) == (c != 0) or not math.isfinite(c) else None
        """Its value, if it has no atom or its constant term is not finite."""
        self.size = max(map(abs, self.terms.values()), default=0.0)
        """Its largest coefficient."""
        self.error = max(error, _EPSILON * self.size) if math.isfinite(self.size) else 0.0
        """How far the prover's own arithmetic may have moved a coefficient."""

    @property
    def is_precise(self) -> bool:
        """Whether it has kept its digits, as `(1 - cos(x)) / x**2` has not at a small `x`."""
        return self.error <= max(1e-3, 1e-3 * self.size, 3e-7 * self.scale)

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
        floor = max(1e-11 * min(1.0, self.size), min(self.error, 1e-6))
        return frozenset((m, f"{c:.6e}") for m, c in self.terms.items() if not abs(c) < floor)

    def __add__(self, other: "Polynomial") -> "Polynomial":
        common = self.terms.keys() & other.terms.keys()
        sums = {monomial: self.terms[monomial] + other.terms[monomial] for monomial in common}
        scale, error = max(self.scale, other.scale), max(self.error, other.error)
        total = Polynomial(self.terms | other.terms | sums, scale, error)
        return opaque("sum", total) if len(total.terms) > _MAX_TERMS and total.is_finite else total

    def __neg__(self) -> "Polynomial":
        return Polynomial({m: -c for m, c in self.terms.items()}, self.scale, self.error)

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
        pairs = (self, other), (other, self)
        error = max((a.size * b.error for a, b in pairs if a.size), default=0.0)
        return Polynomial(terms, max(_magnified(a, b.offset) for a, b in pairs), error)

    def reciprocal(self) -> "Polynomial":
        """One over it. A common factor comes out, so that a small divisor gives a large result."""
        if not self.terms or (self.value is not None and not self.is_finite):
            return number(1 / self.offset if self.terms else math.inf)
        if len(self.terms) == 1:
            [(monomial, c)] = self.terms.items()
            inverse = frozenset((atom, -power) for atom, power in monomial)
            return Polynomial({inverse: 1 / c}, error=self.error / abs(c) / abs(c))
        factor = number(1 / self.size)
        return factor * opaque("sum", self * factor).reciprocal()

    def at(self, values: Mapping[Atom, float]) -> "Polynomial":
        """The same with numbers for some atoms, but not inside the arguments of others."""
        total = number(0)
        for monomial, c in self.terms.items():
            given = {x for x in monomial if x[0] in values}
            for atom, power in given:
                c *= values[atom] ** power if values[atom] or power > 0 else math.inf
            total += Polynomial({monomial - given: c})
        return total


def _magnified(x: Polynomial, factor: float) -> float:
    """The scale of a product. A huge factor must not make a whole step pass for rounding."""
    return min(abs(factor) * x.scale, max(1e2 * x.scale, 1e3 * abs(factor * x.offset)))


def _times(left: Monomial, right: Monomial) -> Monomial:
    if not left or not right:
        return left or right
    powers = dict(left)
    powers.update((atom, powers.get(atom, 0) + power) for atom, power in right)
    return frozenset(item for item in powers.items() if item[1])


def number(value: float, scale: float = 0.0, error: float = 0.0) -> Polynomial:
    """A constant."""
    return Polynomial({ONE: float(value)}, scale, error)


def error_of(*args: Polynomial) -> float:
    """The error of a function of polynomials, which has no bound if one has lost its digits."""
    return 0.0 if all(arg.is_precise for arg in args) else math.inf


def opaque(name: Hashable, *args: Polynomial) -> Polynomial:
    """A new atom."""
    atom = Atom(name, tuple(arg.key for arg in args), args)
    return Polynomial({frozenset([(atom, 1)]): 1.0}, error=error_of(*args))
